"""A path or URL, with the few operations the project needs of one."""

import errno
import io
import json
import os
import uuid
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from typing import IO, Any

import fsspec
import numpy as np

from ..errors import InputError, ResourceError, StorageError


@dataclass(frozen=True)
class Location:
    """An absolute local path, or an fsspec URL. It is small, and travels to workers."""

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
        return self.url.rpartition("/")[2]

    @property
    def is_local(self) -> bool:
        return "://" not in self.url

    @property
    def fs(self) -> Any:
        if self.is_local:
            return fsspec.filesystem("file")
        try:
            fs = fsspec.core.url_to_fs(self.url)[0]
        except (ImportError, ValueError) as error:
            remedy = "For S3, install spcacd-dask with its `s3` extra; else install the fsspec driver."
            raise InputError(f"Cannot open {self}: {error}. {remedy}") from error
        fs.invalidate_cache()  # other processes write here too
        return fs

    @contextmanager
    def reporting(self, action: str) -> Iterator[None]:
        """Turn a failure of the file system into an error that names this place."""
        try:
            yield
        except (FileNotFoundError, FileExistsError):
            raise
        except OSError as error:
            if error.errno in (errno.ENOSPC, errno.EDQUOT, errno.EFBIG):
                raise ResourceError(
                    f"The disk is full: cannot {action} {self} ({error.strerror}). "
                    "Free some space, or choose another place, and run the command again."
                ) from error
            raise self._failure(action, error) from error
        except Exception as error:
            if type(error).__module__.partition(".")[0] in ("botocore", "aiobotocore", "aiohttp"):
                raise self._failure(action, error) from error
            raise

    def _failure(self, action: str, error: Exception) -> StorageError:
        return StorageError(f"Cannot {action} {self}: {error}. Check the path and your access to it.")

    def exists(self) -> bool:
        with self.reporting("reach"):
            return bool(self.fs.exists(self.url))

    def is_folder(self) -> bool:
        with self.reporting("reach"):
            return bool(self.fs.isdir(self.url))

    def size(self) -> int:
        with self.reporting("reach"):
            return int(self.fs.size(self.url) or 0)

    def names(self) -> list[str]:
        """What a folder holds; nothing if there is no such folder."""
        with suppress(FileNotFoundError, NotADirectoryError), self.reporting("list"):
            if self.is_folder():
                paths = self.fs.ls(self.url, detail=False)
                return sorted(path.rstrip("/").rpartition("/")[2] for path in paths)
        return []

    def read(self, start: int | None = None, stop: int | None = None) -> bytes:
        with self.reporting("read"):
            return bytes(self.fs.cat_file(self.url, start=start, end=stop))

    def mentions(self, text: bytes) -> bool:
        """Is this a file with `text` near its start?"""
        size = self.size() if self.exists() and not self.is_folder() else 0
        return size > 0 and text in self.read(0, min(size, 4096))

    def read_array(self) -> np.ndarray:
        """The whole file as writable bytes."""
        if not self.is_local:
            return np.frombuffer(self.read(), np.uint8).copy()
        with self.reporting("read"):
            return np.fromfile(self.url, np.uint8)

    def read_json(self) -> Any:
        try:
            return json.loads(self.read())
        except ValueError as error:
            raise StorageError(
                f"{self} is damaged ({error}). Restore it, or make it again with --overwrite."
            ) from error

    def open(self) -> IO[bytes]:
        with self.reporting("read"):
            return open(self.url, "rb") if self.is_local else self.fs.open(self.url, "rb")

    @contextmanager
    def writer(self) -> Iterator[IO[bytes]]:
        """A file that appears whole when the block ends, or not at all."""
        with self.reporting("write"):
            if not self.is_local:
                with self.fs.open(self.url, "wb", autocommit=False) as stream:
                    yield stream
                stream.commit()
                return
            os.makedirs(os.path.dirname(self.url), exist_ok=True)
            partial = f"{self.url}.{uuid.uuid4().hex[:8]}.partial"
            try:
                with open(partial, "wb") as stream:
                    yield stream
                os.replace(partial, self.url)
            finally:
                with suppress(FileNotFoundError):
                    os.remove(partial)

    @contextmanager
    def text_writer(self) -> Iterator[IO[str]]:
        with self.writer() as stream:
            text = io.TextIOWrapper(stream, "utf-8", newline="")
            yield text
            text.detach()

    def write(self, data: bytes) -> None:
        with self.writer() as stream:
            stream.write(data)

    def write_json(self, value: Any, indent: int | None = None) -> None:
        self.write(json.dumps(value, indent=indent, allow_nan=False).encode() + b"\n")

    def create(self, data: bytes) -> None:
        """Write a new file; raise FileExistsError if another process was first."""
        with self.reporting("write"):
            if not self.is_local:
                self.fs.pipe_file(self.url, data, mode="create")
                return
            os.makedirs(os.path.dirname(self.url), exist_ok=True)
            with open(self.url, "xb") as stream:
                stream.write(data)

    def remove(self) -> None:
        """Delete a file or a tree, if it is there."""
        with suppress(FileNotFoundError), self.reporting("remove"):
            self.fs.rm(self.url, recursive=True)

    def move_to(self, target: "Location") -> None:
        with target.reporting("write"):
            if self.is_local:
                os.replace(self.url, target.url)
            else:
                # File by file: a recursive move also tries the folders, which an object store lacks.
                fs = self.fs
                old, new = fs._strip_protocol(self.url), fs._strip_protocol(target.url)
                for path in fs.find(old) or [old]:
                    fs.cp_file(path, new + path.removeprefix(old))
                self.remove()
