"""This module reads from web servers, which may ignore a range, or give no length or sign of a change."""

import os
import tempfile
import threading
from typing import IO, Any

import dask.config

from .location import Location


class Download(Location):
    """A download is a file that can only be fetched whole. Each process keeps a copy while it needs one."""

    _lock = threading.Lock()

    def __reduce__(self) -> Any:
        return Download, (self.url,)

    def _copy(self) -> Location:
        with self._lock:
            if "_file" not in vars(self):
                folder = dask.config.get("temporary-directory", None)
                file = tempfile.NamedTemporaryFile(prefix="spcacd-", dir=folder)  # noqa: SIM115
                self.attempt("read", lambda fs: fs.get_file(self.url, file.name))
                vars(self)["_file"] = file
        return Location(vars(self)["_file"].name)

    def size(self) -> int:
        return os.path.getsize(self._copy().url)

    def read(self, start: int | None = None, stop: int | None = None) -> bytes:
        return self._copy().read(start, stop)

    def open(self) -> IO[bytes]:
        return self._copy().open()


def for_reading(place: Location) -> Location:
    """Give the place itself if ranges of it can be read, and else a `Download` of it."""

    def serves_ranges(fs: Any) -> bool:
        with fs.open(place.url, "rb", block_size=0, size=size, headers={"Range": "bytes=1-1"}) as stream:
            return len(stream.read(2) + stream.read(1)) == 1

    if not place.is_web or isinstance(place, Download):
        return place
    size = place.size()
    return place if size > 2 and place.attempt("read", serves_ranges) else Download(place.url)
