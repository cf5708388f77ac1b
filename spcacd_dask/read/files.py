"""This module reads input files, whatever their compression and encoding."""

import bz2
import codecs
import gzip
import io
import lzma
import re
import tarfile
import tempfile
import zipfile
import zlib
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass, field, replace
from typing import IO, Any

import pyarrow as pa

from ..errors import InputError
from ..options import named
from ..storage.location import Location
from ..storage.web import Download, for_reading
from .archives import Member, open_member
from .options import MAX_LINE_BYTES, MAX_WHOLE_BYTES

SAMPLE_BYTES = 1 << 20
READ_BYTES = 8 << 20
LINE_BREAK = re.compile(r"\r\n|\r|\n")

_COMPRESSIONS = {rb"\x1f\x8b": "gzip", rb"BZh[1-9](1AY|\x17rE)": "bz2", rb"\xfd7zXZ": "xz"}
_COMPRESSIONS |= {rb"\x28\xb5\x2f\xfd|[\x50-\x5f]\x2a\x4d\x18": "zstd", rb"PK\x03\x04": "zip"}
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF32_BE: "utf-32", codecs.BOM_UTF8: "utf-8"}
_MARKS |= {codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}
_UNPACKING_ERRORS = (EOFError, OSError, zlib.error, lzma.LZMAError, zipfile.BadZipFile, tarfile.TarError)
_PACKED_SUFFIXES = re.compile(r"\.(gz|bz2|xz|zst|zstd|zip)$")


@dataclass(frozen=True)
class InputFile:
    place: Location
    size: int
    compression: str | None = None
    encoding: str = "utf-8"
    member: Member | None = None  # It is set if the file is inside an archive.
    content: bytes | None = field(default=None, repr=False)  # This text, made from the file, replaces it.
    partitions: tuple[tuple[str, str], ...] = ()  # Hive keeps these columns in its folders' names.

    def __str__(self) -> str:
        return f"{self.place} ({self.member.name})" if self.member else str(self.place)

    @property
    def name(self) -> str:
        return self.member.name.rpartition("/")[2] if self.member else self.place.name

    @property
    def is_plain(self) -> bool:
        """Tell whether reading can begin in the middle of the file."""
        return not (
            self.compression or self.member or self.content is not None or isinstance(self.place, Download)
        )

    @property
    def suffix(self) -> str:
        return _PACKED_SUFFIXES.sub("", self.name.lower()).rpartition(".")[2]

    @property
    def unpacked_size(self) -> int:
        """Give the unpacked size, which is a guess if the file is compressed."""
        if self.content is not None:
            return len(self.content)
        return self.member.size if self.member else self.size * (4 if self.compression else 1)

    @contextmanager
    def open(self) -> Iterator[IO[bytes]]:
        """Open the unpacked bytes. An archive's member may itself be compressed, but nothing nests deeper."""
        with ExitStack() as stack:
            stream: Any = stack.enter_context(
                self.place.open() if self.content is None else io.BytesIO(self.content)
            )
            try:
                if self.content is None:
                    stream = stack.enter_context(_unpacked(stream, self.compression))
                if self.member and self.content is None:
                    stream = stack.enter_context(open_member(stream, self.member))
                    stream = stack.enter_context(_unpacked(stream, _compression(stream.peek(10))))
                yield stream
            except _UNPACKING_ERRORS as error:
                fault = f"its {self.compression or 'tar'} stream is cut short or damaged"
                raise InputError(
                    f"Cannot read {self}: {fault if self.compression or self.member else 'reading failed'} "
                    f"({error}). Download or copy the file again."
                ) from error

    def head(self, count: int) -> bytes:
        with self.open() as stream:
            return stream.read(count)

    @contextmanager
    def local_path(self) -> Iterator[str]:
        """Give a local path, for a library that must seek. What is packed or remote gets a temporary copy."""
        if self.place.is_local and not self.member and self.compression in (None, "zip"):
            yield self.place.url
            return
        with tempfile.NamedTemporaryFile(prefix="spcacd-") as copy, self.open() as stream:
            while block := stream.read(READ_BYTES):
                copy.write(block)
                self.require_smaller(copy.tell())
            copy.flush()
            yield copy.name

    def utf8_blocks(self) -> Iterator[bytes]:
        """Yield the text as UTF-8, in pieces that may end anywhere."""
        decoder = codecs.getincrementaldecoder(self.encoding)()
        with self.open() as stream:
            try:
                while block := stream.read(READ_BYTES):
                    yield block if self.encoding == "utf-8" else decoder.decode(block).encode()
                decoder.decode(b"", final=True)
            except UnicodeError as error:
                raise wrong_encoding(self, self.encoding) from error

    def lines(self, limit: float = MAX_WHOLE_BYTES) -> Iterator[tuple[int, str]]:
        """Yield the lines with their numbers, for the formats that Python parses."""
        number = 0
        rest = b""
        total = 0
        for block in _with_end(self.utf8_blocks()):
            total += len(block)
            self.require_smaller(total, limit)
            lines = (rest + block).splitlines(keepends=True)
            rest = lines.pop() if block and lines else b""
            if len(rest) > MAX_LINE_BYTES:
                raise line_too_long(f"{self}, line {number + len(lines) + 1}")
            for line in lines:
                number += 1
                try:
                    yield number, line.decode("utf-8-sig" if number == 1 else "utf-8").rstrip("\r\n")
                except UnicodeError as error:
                    raise wrong_encoding(f"{self}, line {number},", "utf-8") from error

    def measured_size(self, limit: int) -> int:
        """Give the true unpacked size. Unlike the guess, it costs a reading of what is compressed."""
        size = self.size if self.is_plain else 0
        for block in () if self.is_plain else self.utf8_blocks():
            size += len(block)
            self.require_smaller(size, limit)
        self.require_smaller(size, limit)
        return size

    def require_smaller(self, size: int, limit: float = MAX_WHOLE_BYTES) -> None:
        if size > limit:
            raise InputError(
                f"{self} is over {limit / 2**30:g} GiB, the limit for a format that one task "
                "must read whole. Convert it to an edge list or Parquet, which have no limit."
            )


def _compression(magic: bytes) -> str | None:
    return next((name for pattern, name in _COMPRESSIONS.items() if re.match(pattern, magic)), None)


def _unpacked(stream: Any, compression: str | None) -> Any:
    """Give a stream that decompresses this one. A zip file stays as it is, for its members to be found."""
    if compression == "zstd":
        return pa.CompressedInputStream(stream, "zstd")
    module: Any = {"gzip": gzip, "bz2": bz2, "xz": lzma}.get(compression or "")
    return module.open(stream) if module else stream


def _with_end(blocks: Iterable[bytes]) -> Iterator[bytes]:
    yield from filter(None, blocks)
    yield b""


def wrong_encoding(where: object, encoding: str) -> InputError:
    return InputError(
        f"{where} is not valid {encoding} text. Name the encoding, for example {named('encoding', 'cp1252')}."
    )


def _not_text(file: InputFile) -> InputError:
    return InputError(
        f"{file} is not text, nor of a binary format that is read here. Save it as CSV or, for edges, give "
        f"{named('encoding')}."
    )


def line_too_long(where: str) -> InputError:
    return InputError(
        f"{where} is longer than the limit of {MAX_LINE_BYTES >> 20} MiB. Check for an unclosed "
        "quote, and that this is a graph file."
    )


@dataclass
class Sample:
    """A sample is the start of a text file."""

    file: InputFile
    text: str  # It has whole lines, and keeps any UTF-8 byte-order mark.
    complete: bool
    notices: list[str] = field(default_factory=list)

    def __post_init__(self) -> None:
        text = self.text.removeprefix("\ufeff")
        self.lines = LINE_BREAK.split(text) if "\r" in text else text.split("\n")  # `str.split` is quicker.
        if not self.lines[-1]:
            self.lines.pop()

    def offset_of(self, line: int) -> int:
        """Give the position, in the file as UTF-8, of the line with this index."""
        at = int(self.text.startswith("\ufeff"))
        for _ in range(line):
            found = LINE_BREAK.search(self.text, at)
            at = found.end() if found else len(self.text)
        return len(self.text[:at].encode())

    def title_notice(self, line: int) -> str:
        return f"{self.file}, line {line + 1}, was skipped as a title: {self.lines[line][:60]!r}"

    @property
    def estimated_lines(self) -> int:
        scale = 1 if self.complete else max(self.file.unpacked_size / max(len(self.text), 1), 1)
        return int(len(self.lines) * scale)


def inspect_file(place: Location) -> InputFile:
    place = for_reading(place)
    size = place.size()
    with place.open() as stream:
        magic = stream.read(10)
    return InputFile(place, size, _compression(magic))


def read_sample(file: InputFile, encoding: str | None) -> Sample:
    with file.open() as stream:
        head = stream.read(SAMPLE_BYTES)
        while not re.search(rb"[\r\n]", head) and (more := stream.read(READ_BYTES)):
            head += more
            if head.lstrip()[:1] == b"<" or b"[" in head:
                break  # XML and GML may be one line.
            if len(head) > MAX_LINE_BYTES:
                raise line_too_long(f"The first line of {file}")
        complete = not stream.read(1)
    notices: list[str] = []
    if encoding in (None, "utf-8-sig"):
        encoding, notices = _guess_encoding(head, file)
    try:
        text = codecs.getincrementaldecoder(str(encoding))().decode(head, final=complete)
    except UnicodeError as error:
        binary = notices and b"\0" in head[:4096]  # No encoding was recognised either.
        raise (_not_text(file) if binary else wrong_encoding(file, str(encoding))) from error
    if "\0" in text[:4096]:
        raise _not_text(file)
    if not complete:
        text = text[: max(text.rfind("\n"), text.rfind("\r")) + 1] or text
    return Sample(replace(file, encoding=str(encoding)), text, complete, notices)


def _guess_encoding(head: bytes, file: InputFile) -> tuple[str, list[str]]:
    for mark, name in _MARKS.items():
        if head.startswith(mark):
            return name, []
    if declared := re.match(rb"<\?xml[^>]*encoding=[\"']([\w.-]+)", head):
        try:
            return codecs.lookup(declared[1].decode()).name, []
        except LookupError as error:
            raise wrong_encoding(file, declared[1].decode()) from error
    even = head[:4096:2]
    odd = head[1:4096:2]
    if odd.count(0) > len(odd) / 3 > even.count(0):
        return "utf-16-le", []
    if even.count(0) > len(even) / 3 > odd.count(0):
        return "utf-16-be", []
    try:
        codecs.getincrementaldecoder("utf-8")().decode(head)
    except UnicodeError:
        doubt = f"is not UTF-8, so it was read as cp1252. If names look wrong, give {named('encoding')}"
        return "cp1252", [f"{file} {doubt}"]
    return "utf-8", []
