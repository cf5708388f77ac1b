"""Claiming an output folder, and replacing its content only by something whole."""

import os
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from ..errors import InputError, SpcacdError, StorageError
from ..interrupts import uninterrupted
from .lease import PREFIX, Lease
from .location import Location

WORK = "_unfinished"


@dataclass(frozen=True)
class Layout:
    """A kind of folder that we write."""

    noun: str
    seal: str  # the file that is written last
    entries: tuple[str, ...]  # everything else that we write, and so may delete
    is_ours: Callable[[Location], bool]  # does this folder have a seal that we wrote?

    @property
    def marker(self) -> str:
        """The file in the work folder that says what is being made there."""
        return "spcacd-" + self.noun.replace(" ", "-")


@dataclass
class Output:
    root: Location
    layout: Layout
    lease: Lease

    @property
    def work(self) -> Location:
        return self.root / WORK

    @property
    def checkpoints(self) -> Location:
        """Once anything is here, an interrupted run keeps its work folder."""
        return self.work / "checkpoint"

    @property
    def staging(self) -> Location:
        return self.work / "new"

    def is_sealed(self) -> bool:
        return (self.root / self.layout.seal).exists()

    def confirm(self) -> None:
        if not self.lease.is_ours():
            raise StorageError(
                f"Another run took over {self.root} while this one was stalled. "
                "Use its result, or choose another output."
            )

    def clear(self) -> None:
        """Delete what we wrote in `root`, the seal first. Anything else there stays."""
        for name in (self.layout.seal, *self.layout.entries):
            (self.root / name).remove()

    @contextmanager
    def building(self) -> Iterator[Location]:
        """Where to write something large, seal last: in place, unless there is a whole one to keep."""
        if self.is_sealed():
            yield self.staging
            self.commit()
        else:
            self.clear()
            yield self.root

    @uninterrupted()
    def commit(self) -> None:
        """Replace the content by what is in `staging`. The seal comes last."""
        self.confirm()
        staged = self.staging.names()
        self.clear()
        for name in (*self.layout.entries, self.layout.seal):
            if name in staged:
                (self.staging / name).move_to(self.root / name)


def _check_free(root: Location, layout: Layout, overwrite: bool) -> None:
    if root.exists() and not root.is_folder():
        raise InputError(f"The output {root} is a file. Choose a new or empty folder.")
    names = root.names()
    if layout.seal in names and layout.is_ours(root):
        if not overwrite:
            raise InputError(
                f"{root} already holds a {layout.noun}. Choose another output, or replace it "
                "with --overwrite."
            )
    elif set(names) - {WORK} and not (root / WORK / layout.marker).exists():
        raise InputError(
            f"{root} is not empty and is not a {layout.noun} of spcacd, so it is left alone. "
            "Choose a new or empty folder."
        )


@contextmanager
def claim(root: Location, layout: Layout, overwrite: bool) -> Iterator[Output]:
    """Hold `root` for one run. A run that fails with nothing to resume from leaves no trace."""
    _check_free(root, layout, overwrite)
    existed, work = root.exists(), root / WORK
    try:
        output = Output(root, layout, Lease(work))
    except FileNotFoundError as error:
        raise StorageError(f"Cannot create {root}: {error}. Check the path.") from error
    inherited, keep_work = output.checkpoints.exists(), True
    try:
        _check_free(root, layout, overwrite)
        (work / layout.marker).write(b"")
        output.staging.remove()
        yield output
        keep_work = False
    except InputError:
        keep_work = inherited  # a mistyped option must not cost an earlier run's checkpoints
        raise
    finally:
        output.lease.stop()
        with suppress(SpcacdError, OSError):
            if output.lease.is_ours():
                _tidy(output, keep_work and output.checkpoints.exists())
                for folder in (work, root)[: 1 + (not existed)] if root.is_local else ():
                    os.rmdir(folder.url)  # fails, as it should, unless the folder is empty


@uninterrupted()
def _tidy(output: Output, keep_work: bool) -> None:
    output.staging.remove()
    if not keep_work:
        if not output.is_sealed() and (output.work / output.layout.marker).exists():
            output.clear()
        for name in output.work.names():
            if not name.startswith(PREFIX):
                (output.work / name).remove()
    output.lease.release()
