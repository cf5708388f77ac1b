"""A location is a path or URL, with the few operations that the project needs of one.

A name is always taken as it is. fsspec's `rm`, `copy`, `mv` and `cat` expand `*`, `?` and `[]`, and its
`exists` and `isdir` take any failure for a no, so none of those is used.
"""

import io
import json
import os
import shutil
import tempfile
import uuid
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import AbstractContextManager, contextmanager, suppress
from dataclasses import dataclass
from operator import methodcaller
from typing import IO, Any, TypeVar
from urllib.parse import urlsplit

import fsspec
import numpy as np

from ..errors import DamagedError, InputError, SpcacdError, StorageError
from ..options import named
from .ranges import RandomAccess
from .retrying import patiently, reporting

Outcome = TypeVar("Outcome")
REQUESTS_AT_ONCE = 16
SILENT_SECONDS = 120  # A web server that is silent for so long counts as gone.
ONE_REQUEST_BYTES = 32 << 20  # A larger file is uploaded in parts.
_VERSION_KEYS = (
    "ETag",
    "etag",
    "generation",
    "mtime",
    "LastModified",
    "Last-Modified",
    "last_modified",
    "ino",
)


def _web_options() -> dict[str, Any]:
    """Give options that time out only on silence, since aiohttp's default ends any request after 300 s."""
    import aiohttp

    timeout = aiohttp.ClientTimeout(total=None, sock_connect=SILENT_SECONDS, sock_read=SILENT_SECONDS)
    return {
        "client_kwargs": {"timeout": timeout} | fsspec.config.conf.get("http", {}).get("client_kwargs", {})
    }


def _for_all(work: Callable[[str], object], paths: Iterable[str]) -> None:
    """Call `work` on the paths in many threads, since the calls only wait on the network."""
    with ThreadPoolExecutor(REQUESTS_AT_ONCE) as pool:
        list(pool.map(work, paths))


@dataclass(frozen=True)
class Location:
    """A location is an absolute local path, or an fsspec URL. It is small, and travels to workers."""

    url: str

    @classmethod
    def of(cls, where: "str | os.PathLike[str] | Location") -> "Location":
        if isinstance(where, Location):
            return where
        text = os.fspath(where).removeprefix("file://")
        if not text:
            raise InputError("A path is empty. Name a file or folder.")
        return cls(text.rstrip("/") if "://" in text else os.path.abspath(os.path.expanduser(text)))

    @classmethod
    def accepts(cls, value: object) -> bool:
        return isinstance(value, str | os.PathLike | cls)

    def __str__(self) -> str:
        return self.url

    def __truediv__(self, name: object) -> "Location":
        return Location(f"{self.url}/{name}")

    @property
    def name(self) -> str:
        return (urlsplit(self.url).path if self.is_web else self.url).rpartition("/")[2]

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def is_web(self) -> bool:
        return self.url.startswith(("http://", "https://"))

    @property
    def fs(self) -> Any:
        if self.is_local:
            return fsspec.filesystem("file")
        try:
            fs = fsspec.core.url_to_fs(self.url, **(_web_options() if self.is_web else {}))[0]
        except (ImportError, ValueError) as error:
            remedy = "For S3, install spcacd-dask with its `s3` extra; else install the fsspec driver."
            raise InputError(f"Cannot open {self}: {error}. {remedy}") from error
        fs.invalidate_cache()  # Other processes write here too.
        return fs

    def reporting(self, action: str) -> AbstractContextManager[None]:
        return reporting(action, self, not self.is_local)

    def attempt(self, action: str, work: Callable[[Any], Outcome]) -> Outcome:
        """Call `work` with the file system, again and again if a remote one fails in a way that may pass."""
        with self.reporting(action):
            return work(self.fs) if self.is_local else patiently(lambda: work(self.fs))

    def _info(self) -> dict[str, Any] | None:
        def ask(fs: Any) -> Any:
            try:
                return fs.info(self.url)
            except NotADirectoryError:
                return None
            except FileNotFoundError as error:  # On the web, fsspec makes this of any failure.
                status = getattr(error.__cause__, "status", None)
                if self.is_web and status in (401, 403):
                    raise InputError(
                        f"The server refuses access to {self} (HTTP {status}). Check the link, which may "
                        "have expired, or download the file and name the copy."
                    ) from error
                raise

        with suppress(FileNotFoundError):
            return self.attempt("reach", ask)
        return None

    def exists(self) -> bool:
        return self._info() is not None

    def is_folder(self) -> bool:
        if self.is_local:
            return os.path.isdir(self.url)
        info = self._info() or {}
        if self.is_web:  # On the web, a folder is a page of links.
            return info.get("mimetype") == "text/html" and bool(
                self.attempt("list", lambda fs: fs.isdir(self.url))
            )
        return info.get("type") == "directory"

    def size(self) -> int:
        return int(self.attempt("reach", lambda fs: fs.info(self.url))["size"] or 0)

    def version(self) -> str | None:
        """Give a text that changes whenever the file does, or None if there is no way to tell."""
        info = self._info() or {}
        marks = [str(info[key]) for key in _VERSION_KEYS if info.get(key)]
        return " ".join([str(info.get("size")), *marks]) if marks else None

    def names(self) -> list[str]:
        """List the names in a folder. There are none if there is no such folder."""
        with suppress(FileNotFoundError):
            if self.is_folder():
                paths = self.attempt("list", lambda fs: fs.ls(self.url, detail=False))
                folder = self._path
                return sorted(
                    {path.rstrip("/").rpartition("/")[2] for path in paths if path.rstrip("/") != folder}
                )
        return []

    @property
    def _path(self) -> str:
        return str(self.fs._strip_protocol(self.url)).rstrip("/")

    def files(self, depth: int | None = None) -> dict[str, dict[str, Any]]:
        """Describe every file below a folder, by its path from there. A file lists itself as ""."""
        found: Any = {}
        root = self._path
        with suppress(FileNotFoundError):
            if self.fs.async_impl and not self.is_web:  # An object store lists a whole prefix at once.
                found = self.attempt("list", lambda fs: fs.find(self.url, maxdepth=depth, detail=True))
                if isinstance(found, list):  # For a single file, adlfs gives only the name.
                    found = {path: self._info() or {} for path in found}
            elif not self.is_web and (info := self._info()) and not self.is_folder():
                return {"": info}
            else:  # We walk the tree, because fsspec's `find` would hide a folder that it fails to list.
                for info in self.attempt("list", lambda fs: fs.ls(self.url, detail=True)):
                    path = info["name"].rstrip("/")
                    inner = self / path.rpartition("/")[2]
                    if info["type"] != "directory" and not (self.is_local and inner.is_folder()):
                        found[path] = info
                    elif depth != 1 and path.startswith(root + "/"):
                        below = inner.files(depth and depth - 1)
                        found |= {f"{path}/{name}": details for name, details in below.items()}
        return {
            path[len(root) + 1 :]: found[path] for path in sorted(found) if f"{path}/".startswith(root + "/")
        }

    def contents(self) -> list[tuple[str, str]]:
        """List each file below a folder with its version, so that the list changes whenever a file does."""
        return [(name, str([info.get(key) for key in _VERSION_KEYS])) for name, info in self.files().items()]

    def read(self, start: int | None = None, stop: int | None = None) -> bytes:
        data = bytes(self.attempt("read", lambda fs: fs.cat_file(self.url, start=start, end=stop)))
        if stop is not None and len(data) > stop - (start or 0):
            raise StorageError(
                f"The server of {self} sent more than the range that was asked for. Download the file, and "
                "name the copy."
            )
        return data

    def read_ranges(self, ranges: list[tuple[int, int]]) -> list[bytes]:
        """Read many short runs of bytes. A remote store is asked for them side by side."""
        filled = [(start, stop) for start, stop in ranges if start < stop]
        starts = [start for start, _ in filled]
        stops = [stop for _, stop in filled]

        def read(fs: Any) -> list[bytes]:
            pieces = fs.cat_ranges([self.url] * len(filled), starts, stops)
            for piece in pieces:
                if isinstance(piece, Exception):
                    raise piece
            return list(pieces)

        found = dict(zip(filled, self.attempt("read", read) if filled else (), strict=True))
        if any(len(piece) != stop - start for (start, stop), piece in found.items()):
            raise StorageError(
                f"The server of {self} does not send the ranges asked for. Download the store."
            )
        return [found.get(byte_range, b"") for byte_range in ranges]

    def mentions(self, text: bytes) -> bool:
        """Say whether this is a file with `text` near its start."""
        info = self._info()
        if not info or info["type"] != "file" or info["size"] == 0:
            return False
        return text in (self.read()[:4096] if self.is_web else self.read(0, min(info["size"], 4096)))

    def read_array(self, start: int = 0, count: int = -1) -> np.ndarray:
        """Read the file, or `count` bytes from `start`, as a writable array of bytes."""
        if not self.is_local:
            return np.frombuffer(self.read(*((start, start + count) if count > 0 else ())), np.uint8).copy()
        with self.reporting("read"):
            return np.fromfile(self.url, np.uint8, count, offset=start)

    def read_json(self) -> Any:
        try:
            return json.loads(self.read())
        except ValueError as error:
            raise DamagedError(
                f"{self} is damaged ({error}). Restore it, or make it again with {named('overwrite')}."
            ) from error

    def open(self) -> IO[bytes]:
        if not self.is_local:
            return io.BufferedReader(RandomAccess(self.read, self.size()), 1 << 20)
        with self.reporting("read"):
            return open(self.url, "rb")

    @contextmanager
    def writer(self) -> Iterator[IO[bytes]]:
        """Open a file for writing that appears whole when the block ends, or not at all."""
        if not self.is_local:
            # Nothing is sent before the end, so the upload can be repeated, and needs no deferred commit.
            with tempfile.NamedTemporaryFile(prefix="spcacd-") as spool:
                with reporting("write", spool.name, False):
                    yield spool
                    spool.flush()
                self._upload(spool.name)
            return
        with self.reporting("write"):
            os.makedirs(os.path.dirname(self.url), exist_ok=True)
            partial = f"{self.url}.{uuid.uuid4().hex[:8]}.partial"
            try:
                with open(partial, "wb") as stream:
                    yield stream
                os.replace(partial, self.url)
            finally:
                with suppress(FileNotFoundError):
                    os.remove(partial)

    def _upload(self, path: str) -> None:
        if os.path.getsize(path) <= ONE_REQUEST_BYTES:
            self.write(Location(path).read())
            return
        try:
            self.attempt("write", lambda fs: fs.put_file(path, self.url))
        finally:
            self.abort_uploads(below=False)

    def abort_uploads(self, below: bool = True) -> None:
        """Abort the unfinished uploads at or below this place, since S3 keeps and bills their parts."""
        if self.is_local or not hasattr(self.fs, "abort_mpu"):
            return
        bucket, _, key = self._path.partition("/")
        prefix = f"{key}/" if below and key else key
        with suppress(SpcacdError, OSError):  # Not everyone may list them.
            listing = self.attempt(
                "list", lambda fs: fs.call_s3("list_multipart_uploads", Bucket=bucket, Prefix=prefix)
            )
            for upload in listing.get("Uploads", ()):
                if below or upload["Key"] == key:
                    self.attempt(
                        "remove", methodcaller("abort_mpu", bucket, upload["Key"], upload["UploadId"])
                    )

    @contextmanager
    def text_writer(self) -> Iterator[IO[str]]:
        with self.writer() as stream:
            text = io.TextIOWrapper(stream, "utf-8", newline="")
            yield text
            text.detach()

    def write(self, data: bytes | memoryview) -> None:
        if self.is_local or len(data) > ONE_REQUEST_BYTES:
            with self.writer() as stream:
                stream.write(data)
        else:
            self.attempt("write", lambda fs: fs.pipe_file(self.url, bytes(data)))

    def write_json(self, value: Any, indent: int | None = None) -> None:
        self.write(json.dumps(value, indent=indent, allow_nan=False).encode() + b"\n")

    def create(self, data: bytes) -> None:
        """Write a new file, whose content is unique; raise FileExistsError if another process was first."""
        if self.is_local:
            with self.reporting("write"):
                os.makedirs(os.path.dirname(self.url), exist_ok=True)
                with open(self.url, "xb") as stream:
                    stream.write(data)
            return
        try:
            self.attempt("write", lambda fs: fs.pipe_file(self.url, data, mode="create"))
        except FileExistsError:
            if self.read() != data:  # If they are equal, our first try arrived and its reply was lost.
                raise

    def remove(self) -> None:
        """Delete a file or a tree, if it is there."""
        if self.is_local:
            with suppress(FileNotFoundError), self.reporting("remove"):
                if self.is_folder() and not os.path.islink(self.url):
                    shutil.rmtree(self.url)
                else:
                    os.remove(self.url)
            return

        def remove(name: str) -> None:
            with suppress(FileNotFoundError):
                self.attempt("remove", lambda fs: fs.rm_file(f"{self.url}/{name}" if name else self.url))

        _for_all(remove, self.files())
        if not self.fs.async_impl:  # An object store has no folders to remove.
            with suppress(OSError):
                for folder in sorted(self.fs.find(self.url, withdirs=True), reverse=True):
                    self.fs.rmdir(folder)

    def copy_to(self, target: "Location") -> None:
        """Copy a file or a tree within one file system. A local disk gets links, which cost nothing."""

        def copy(name: str) -> None:
            old, new = (self / name, target / name) if name else (self, target)
            new.attempt("write", lambda fs: (_link if self.is_local else fs.cp_file)(old.url, new.url))

        if self.is_local:
            for name in self.files():
                copy(name)
        else:
            _for_all(copy, self.files())


def _link(old: str, new: str) -> None:
    os.makedirs(os.path.dirname(new), exist_ok=True)
    try:
        os.link(old, new)
    except OSError:
        with open(old, "rb") as source, Location(new).writer() as stream:
            shutil.copyfileobj(source, stream)
