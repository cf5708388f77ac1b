"""This module reads adjacency lists and SIF, whose lines have a node, in SIF a relation, and neighbours."""

import re
from collections import Counter
from collections.abc import Callable, Iterator
from functools import partial

from ...errors import InputError
from ...options import named
from .. import edges
from ..edges import Edges, Source
from ..files import InputFile, Sample
from ..options import BLANKS, ReadOptions
from ..tables.table import split_fields

Splitter = Callable[[str], list[str]]
WORDS_AT_ONCE = 200_000


def _words(delimiter: str, line: str) -> list[str]:
    return [bare for word in split_fields(line, delimiter) if (bare := word.strip(" \xa0"))]


def _sif_words(delimiter: str, line: str) -> list[str]:
    """Split a line of SIF into words. SIF has no comments, so a `#` is part of a name."""
    if '"' in line and "#" not in line:
        return _words(delimiter, line)
    return [
        bare
        for word in line.split(None if delimiter == BLANKS else delimiter)
        if (bare := word.strip(" \xa0"))
    ]


def _numbers(line: str) -> list[str]:
    """Give the numbers of a line, however they are set out: `1: 2, 3`, `1 [2; 3]` and so on."""
    return re.findall(r"[^\s,;:|\[\]{}()\"]+", line.partition(" #")[0])


def _after_colon(delimiter: str, line: str) -> list[str]:
    node, _, rest = line.partition(":")
    return [node.strip(), *_words(delimiter, rest.strip())]


def _splitter(lines: list[str], options: ReadOptions, is_sif: bool) -> Splitter:
    if is_sif:
        return partial(
            _sif_words, options.delimiter or ("\t" if any("\t" in line for line in lines) else BLANKS)
        )
    if options.delimiter:
        return partial(_words, options.delimiter)
    if all(re.fullmatch(r"[-\d\s,;:|\[\]{}()\"]*( #.*)?", line) for line in lines):
        return _numbers
    has_colon = all(re.match(r"[^:]+:(\s|$)", line) for line in lines)
    least = 0 if has_colon else len(lines) / 4  # A node with one neighbour or none shows no delimiter.
    delimiter = next((mark for mark in "\t;," if sum(mark in line for line in lines) > least), BLANKS)
    return partial(_after_colon if has_colon else _words, delimiter)


def _read(
    file: InputFile, split: Splitter, comments: tuple[str, ...], is_sif: bool, size: int
) -> Iterator[Edges]:
    nodes = list[str]()
    sources = list[str]()
    targets = list[str]()

    def chunk() -> Edges:
        ends = [edges.ids_from_words(words) for words in (sources, targets, nodes)]
        return Edges(ends[0], ends[1], None, ends[2], Counter({edges.MIRRORED: int(not is_sif)}))

    for number, line in file.lines():
        if line.lstrip().startswith(comments) or not (words := split(line)):
            continue
        if is_sif and len(words) == 2:
            raise InputError(
                f"{file}, line {number}: a relation has no target. Correct it or, for pairs, use "
                f"{named('format', 'edges')}."
            )
        nodes.append(words[0])
        sources += words[:1] * len(words[1 + is_sif :])
        targets += words[1 + is_sif :]
        if len(nodes) + len(targets) >= min(size, WORDS_AT_ONCE):
            yield chunk()
            nodes = []
            sources = []
            targets = []
    yield chunk()


def open_neighbours(sample: Sample, options: ReadOptions, is_sif: bool) -> Source:
    file = sample.file
    title = "SIF" if is_sif else "adjacency list"
    options.allow_only({"format", "delimiter", "encoding", "comments", "bipartite"}, f"this {title}")
    usual = ("# ", "% ") if is_sif else ("#", "%")
    comments = usual if options.comments is None else tuple(options.comments)
    lines = [line for line in sample.lines[:1000] if line.strip() and not line.lstrip().startswith(comments)]
    part = partial(_read, file, _splitter(lines, options, is_sif), comments, is_sif)
    skipped = [
        line for line in sample.lines if re.match(r"# .*\t|[#%][^\s#%]", line) and line.startswith(comments)
    ]
    notices = [
        f"{file}: {line[:60]!r} was skipped as a comment. If it is not, use {named('comments', '')}"
        for line in skipped[:1]
    ]
    sides = ("source", "target") if options.bipartite else None
    return Source(
        title,
        [part],
        file.unpacked_size // 6,
        file.place,
        working_bytes=100_000_000,
        notices=notices * (options.comments is None),
        sides=sides,
    )
