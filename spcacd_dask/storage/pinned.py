"""A pinned file stays as it was when it was opened, whatever replaces it."""

import io
import os
import weakref
from typing import IO, Any

import google_crc32c

from ..errors import StorageError
from .location import Location
from .ranges import RandomAccess

SMALL_BYTES = 4 << 20  # A file up to this size is read at once, and so takes no file descriptor.
PIECE_BYTES = 4 << 20


class Pinned:
    """A pinned file is kept in memory or open. A large remote one is not, so a change in it is an error."""

    def __init__(self, place: Location, *, download: bool = False) -> None:
        """Pin the file, or raise FileNotFoundError if there is none."""
        self.place = place
        self._content: bytes | None = None
        self._descriptor: int | None = None
        self.size = place.size()
        if self.size <= SMALL_BYTES or (download and not place.is_local):
            self._content = place.read()
            self.size = len(self._content)
        elif place.is_local:
            with place.reporting("read"):
                self._descriptor = os.open(place.url, os.O_RDONLY)
            weakref.finalize(self, os.close, self._descriptor)
            self.size = os.fstat(self._descriptor).st_size
        else:
            self._version = place.version()

    def __str__(self) -> str:
        return str(self.place)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_content": self.read(), "_descriptor": None}

    @property
    def is_remote(self) -> bool:
        return self._content is None and self._descriptor is None

    def open(self) -> IO[bytes]:
        if self._content is not None:
            return io.BytesIO(self._content)
        return io.BufferedReader(RandomAccess(self._range, self.size), 1 << 20)

    def read(self) -> bytes:
        with self.open() as stream:
            return stream.read()

    def checksum(self) -> int:
        """Give the file's CRC-32C."""
        total = 0
        with self.open() as stream:
            while piece := stream.read(PIECE_BYTES):
                total = google_crc32c.extend(total, piece)
        return total

    def _range(self, start: int, stop: int) -> bytes:
        if self._descriptor is not None:
            return os.pread(self._descriptor, stop - start, start)
        data = self.place.read(start, stop)
        if self.place.version() != self._version:
            raise StorageError(f"{self.place} was replaced while it was being read. Open it again.")
        return data
