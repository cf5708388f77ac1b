"""The file system `faulty://` is the local disk, except that chosen calls fail.

It behaves as an object store does: a write is whole or absent, and there are no folders to make.
"""

import os
import shutil
import threading
import uuid
from collections.abc import Callable
from typing import Any, ClassVar

import fsspec
from fsspec.implementations.local import LocalFileSystem

# A call fails either before it takes effect, or after.
BEFORE = "before"
AFTER = "after"


class FaultyFileSystem(fsspec.AbstractFileSystem):
    protocol = "faulty"
    root_marker = "/"
    cachable = False
    # Given the number of a call, its name and its path, the plan says whether and when it fails.
    plan: ClassVar[Callable[[int, str, str], str | None]] = staticmethod(lambda *_: None)
    calls: ClassVar[int] = 0
    _lock: ClassVar[threading.Lock] = threading.Lock()
    _disk: ClassVar[Any] = LocalFileSystem()

    def _call(self, name: str, path: str, work: Callable[[str], Any]) -> Any:
        with self._lock:
            number = FaultyFileSystem.calls
            FaultyFileSystem.calls = FaultyFileSystem.calls + 1
        when = FaultyFileSystem.plan(number, name, path)
        path = self._strip_protocol(path)
        if when == BEFORE:
            raise OSError(f"503 Slow Down, on {name}")
        try:
            return work(path)
        finally:
            if when == AFTER:
                raise OSError(f"the reply to {name} was lost")

    def _put(self, path: str, fill: Callable[[str], object], exclusive: bool = False) -> None:
        # The partial file lies outside the bucket, so that a kill leaves no half-written file within it.
        partial = f"{path.partition('/bucket/')[0]}/{uuid.uuid4().hex}"
        try:
            fill(partial)
            os.makedirs(os.path.dirname(path), exist_ok=True)
            (os.link if exclusive else os.replace)(partial, path)
        finally:
            if os.path.exists(partial):
                os.remove(partial)

    def info(self, path: str, **_: Any) -> Any:
        return self._call("info", path, self._disk.info)

    def ls(self, path: str, detail: bool = True, **_: Any) -> Any:
        return self._call("ls", path, lambda local: self._disk.ls(local, detail=detail))

    def cat_file(self, path: str, start: int | None = None, end: int | None = None, **_: Any) -> Any:
        return self._call("cat_file", path, lambda local: self._disk.cat_file(local, start, end))

    def pipe_file(self, path: str, value: bytes, mode: str = "overwrite", **_: Any) -> None:
        self._call(
            "pipe_file",
            path,
            lambda local: self._put(local, lambda to: self._disk.pipe_file(to, value), mode == "create"),
        )

    def put_file(self, lpath: str, rpath: str, **_: Any) -> None:
        self._call("put_file", rpath, lambda local: self._put(local, lambda to: shutil.copyfile(lpath, to)))

    def cp_file(self, path1: str, path2: str, **_: Any) -> None:
        source = self._strip_protocol(path1)
        self._call("cp_file", path2, lambda local: self._put(local, lambda to: shutil.copyfile(source, to)))

    def rm_file(self, path: str) -> None:
        self._call("rm_file", path, os.remove)

    def rmdir(self, path: str) -> None:
        self._disk.rmdir(self._strip_protocol(path))


fsspec.register_implementation("faulty", FaultyFileSystem, clobber=True)
