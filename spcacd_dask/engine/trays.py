"""Moving arrays between the client and workers on its own machine, through memory instead of TCP.

A tray is a file in memory that has no name, so nothing is left behind however a run ends. The client
holds it open, and workers reach it through /proc. It serves pass after pass, since fresh pages cost
several times what a copy does.
"""

import os
import pickle
import weakref
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from io import BufferedRandom
from typing import Any

import numpy as np

from .parcels import fresh, lay_out, put_together, take_apart


class TrayError(Exception):
    """This system does not let a tray be made, reached or filled."""


def _identity(descriptor: int) -> tuple[int, int]:
    status = os.fstat(descriptor)
    return status.st_dev, status.st_ino


@dataclass(frozen=True)
class Tray:
    """The file lasts as long as the instance that `new` returned. Copies only point to it."""

    path: str
    identity: tuple[int, int]

    @classmethod
    def new(cls) -> "Tray":
        try:
            descriptor = os.memfd_create("spcacd")
        except (AttributeError, OSError) as error:
            raise TrayError(error) from error
        tray = cls(f"/proc/{os.getpid()}/fd/{descriptor}", _identity(descriptor))
        weakref.finalize(tray, os.close, descriptor)
        return tray

    @contextmanager
    def _open(self, offset: int) -> Iterator[BufferedRandom]:
        try:
            with open(self.path, "r+b") as file:
                # A task that outlives its pass may find some other file under the same number.
                if _identity(file.fileno()) != self.identity:
                    raise TrayError(f"{self.path} is no longer the tray")
                file.seek(offset)
                yield file
        except OSError as error:
            raise TrayError(error) from error

    def write(self, contents: Iterable[Any]) -> None:
        """One after another, over what was there."""
        offset = 0
        for parts in map(take_apart, contents):
            with self._open(offset) as file:
                pickle.dump([len(part) for part in parts], file)
                file.writelines(part.data for part in parts)
                offset = file.tell()

    def read(self, count: int, allocate: Callable[[int], np.ndarray] = fresh) -> Iterator[Any]:
        """Private copies. Mapping the tray would spare them, but kernels read its small pages 40% slower."""
        offset = 0
        for _ in range(count):
            with self._open(offset) as file:
                parts = lay_out(pickle.load(file), allocate)
                for part in parts:
                    file.readinto(part.data)
                offset = file.tell()
            yield put_together(parts)
