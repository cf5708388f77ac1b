"""This module makes a file object of range requests."""

import io
from collections.abc import Callable
from typing import Any


class RandomAccess(io.RawIOBase):
    """This file gets its bytes from `read(start, stop)`. Each call is a request that can be repeated."""

    def __init__(self, read: Callable[[int, int], bytes], size: int) -> None:
        self._read = read
        self._size = size
        self._at = 0

    def readable(self) -> bool:
        return True

    def seekable(self) -> bool:
        return True

    def seek(self, offset: int, whence: int = 0) -> int:
        if (position := offset + (0, self._at, self._size)[whence]) < 0:
            raise OSError("a seek before the start of the file")
        self._at = position
        return position

    def readinto(self, buffer: Any) -> int:
        stop = min(self._at + len(buffer), self._size)
        data = self._read(self._at, stop) if stop > self._at else b""
        buffer[: len(data)] = data
        self._at += len(data)
        return len(data)

    def readall(self) -> bytes:
        return b"".join(iter(lambda: self.read(max(self._size - self._at, 0)), b""))
