"""This module reads zip and tar archives. A member is streamed, and never unpacked under its own name."""

import io
import re
import struct
import tarfile
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import IO, Any, NamedTuple

from ..errors import InputError
from ..options import named
from .options import MAX_EXPANSION, MAX_LINE_BYTES, MAX_MEMBERS, MAX_WHOLE_BYTES

# These match what comes beside a graph: the files of Spark and macOS, and papers such as a README.
_HIDDEN = re.compile(r"(^|/)[._](?!/)|/$")
_PAPERS = re.compile(
    r"(^|/)((read_?me|licen[cs]e|copying|changelog)([.-][^/]*)?|citation(\.txt)?|citing\.txt"
    r"|[^/]+[._-]readme[^/]*)$"
    r"|\.(md|html?|pdf|png|jpe?g|bib|cff|docx?)$",
    re.I,
)
_TABLES = re.compile(r"\.(csv|tsv|parquet|jsonl?|xlsx|edges|edgelist)(\.(gz|bz2|xz|zst))?$", re.I)
_GRAPHS = re.compile(r"(^|/)out\.|\.(edges|edgelist|mtx|gml|graphml|gexf|net|paj)(\.gz)?$", re.I)
_ABOUT_NODES = re.compile(
    r"(^|/)(meta|ent|rel)\.|\.(\w*labels?|\w*attrs|types|graph_idx|circles|\w*feat\w*|cmty)$", re.I
)


class Member(NamedTuple):
    name: str
    size: int
    in_zip: bool


def is_aside(name: str) -> bool:
    return bool(_HIDDEN.search(name) or (_PAPERS.search(name) and not _TABLES.search(name)))


def could_be_data(name: str) -> bool:
    """Tell whether a file that is set aside may hold data. macOS's `._` files only describe others."""
    is_text = re.search(r"\.txt$|citation$", name, re.I) and "readme" not in name.lower()
    return bool(_TABLES.search(name) or is_text) and not re.search(r"(^|/)\._", name)


def is_tar(head: bytes) -> bool:
    return head[257:262] == b"ustar" and b"\0" in head[:257]


@contextmanager
def _zip(stream: IO[bytes]) -> Iterator[zipfile.ZipFile]:
    try:
        with zipfile.ZipFile(stream) as archive:
            yield archive
    except (NotImplementedError, struct.error, UnicodeDecodeError) as error:
        raise zipfile.BadZipFile(error) from error


def list_members(stream: IO[bytes], in_zip: bool, packed_size: int, where: object) -> list[Member]:
    members: list[Member] = []

    def add(name: str, size: int, is_file: bool) -> None:
        members.append(Member(name if is_file else f"{name.rstrip('/')}/", size, in_zip))
        if len(members) > MAX_MEMBERS:
            raise InputError(
                f"{where} has over {MAX_MEMBERS:,} members, the limit. Unpack it, and name the graph's file."
            )
        if size > max(MAX_LINE_BYTES, MAX_EXPANSION * packed_size):
            raise InputError(
                f"{where} would unpack to over {MAX_EXPANSION} times its size, the limit. If you trust it, "
                "unpack it yourself."
            )

    if in_zip:
        with _zip(stream) as archive:
            for info in archive.infolist():
                add(info.filename, info.file_size, not info.filename.endswith("/"))
    else:
        with tarfile.open(fileobj=stream, mode="r|") as tar:
            for entry in tar:
                add(entry.name, entry.size, entry.isfile())
        while stream.read(1 << 20):  # Reading to the end tests the checksum of the compression.
            pass
    if len({member.name for member in members}) < len(members):
        raise InputError(f"{where} has two members of one name. Unpack it, and name the graph's file.")
    return members


@contextmanager
def open_member(stream: IO[bytes], member: Member) -> Iterator[Any]:
    if member.in_zip:
        with _zip(stream) as archive:
            if archive.getinfo(member.name).flag_bits & 0x41:
                raise zipfile.BadZipFile("it needs a password")
            yield io.BufferedReader(archive.open(member.name))
    else:
        with tarfile.open(fileobj=stream, mode="r|") as tar:
            yield tar.extractfile(next(entry for entry in tar if entry.name == member.name))


def candidates(members: Sequence[Member]) -> list[Member]:
    """Give the members that could be the graph."""
    files = [member for member in members if not is_aside(member.name) and member.size]
    if any(_GRAPHS.search(member.name) for member in files):
        return [member for member in files if not _ABOUT_NODES.search(member.name)]
    return files


def choose(names: Sequence[str], likely: Sequence[str], wanted: str | None, what: str, where: object) -> str:
    """Give the one of `names` that is wanted, by its name or the end of its path.

    If none is wanted, give the only likely one.
    """
    if wanted is None and len(likely) == 1:
        return likely[0]
    found = [name for name in names if name == wanted] or [
        name for name in names if name.endswith(f"/{wanted}")
    ]
    if wanted is not None and len(found) == 1:
        return found[0]
    shown = likely if wanted is None and likely else names
    listed = ", ".join(repr(name[:80]) for name in shown[:30]) + ", ..." * (len(shown) > 30)
    if not shown or (wanted is None and len(shown) == 1):
        raise InputError(f"{where} has no {what} that could be a graph. Check that it is the right file.")
    fault = f"has no {what} {wanted!r}" if wanted else f"has {len(shown)} {what}s that could be the graph"
    raise InputError(f"{where} {fault}. Choose with {named('member')}, from {listed}.")


def limit_unpacked(size: float, limit: int = MAX_WHOLE_BYTES) -> None:
    """Refuse an unpacked size above the limit. In the message, `@` stands for the file."""
    if size > limit:
        raise InputError(
            f"@ unpacks to over {limit / 2**30:g} GiB, the limit for its format. Convert it to an edge list "
            "or Parquet."
        )
