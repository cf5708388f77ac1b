"""A run claims an output folder, and replaces its content only by something whole.

Everything is built in a staging folder that no other run shares, so a task that outlives its run can harm
nothing. Writing the file `commit`, which names that folder, is the moment at which the new content counts.
It is then copied into place. Until that is done readers use the staged copy, and the next run finishes it.
"""

import os
import uuid
from collections.abc import Callable, Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass

from ..errors import InputError, SpcacdError, StorageError
from ..interrupts import uninterrupted
from ..options import named
from .lease import PREFIX, Lease
from .location import Location

WORK = "_unfinished"
COMMIT = "commit"
STAGING = "new"
# These are the files of a detached job. After a failure they stay, to say so.
STATUS = "status.json"
SUBMITTED = "submitted"
CANCEL = "cancel"


@dataclass(frozen=True)
class FolderLayout:
    """A layout describes a kind of folder that we write."""

    noun: str
    seal: str  # This file is written last.
    entries: tuple[str, ...]  # These are everything else that we write, and so may delete.
    is_ours: Callable[[Location], bool]  # It says whether a folder has a seal that we wrote.

    def files(self, root: Location) -> list[Location]:
        """List all that we may have written in such a folder."""
        return [root / name for name in (self.seal, *self.entries)]

    @property
    def marker(self) -> str:
        """Name the file in the work folder that says what is being made there."""
        return "spcacd-" + self.noun.replace(" ", "-")


def _pending(root: Location) -> tuple[Location, bool] | None:
    """Give the staging folder of an unfinished commit, if any, and whether it replaces an earlier output."""
    if not (root / WORK / COMMIT).exists():
        return None
    with suppress(FileNotFoundError):
        record = (root / WORK / COMMIT).read_json()
        return root / WORK / os.path.basename(record["staging"]), record["replaces"]
    return None


def staged(root: Location) -> Location:
    return (_pending(root) or (root,))[0]


def readable(root: Location, layout: FolderLayout) -> Location:
    """Give the folder in which the whole content of an output is."""
    return root if layout.is_ours(root) else staged(root)


class Output:
    def __init__(self, root: Location, layout: FolderLayout) -> None:
        self.root = root
        self.layout = layout
        self.work = root / WORK
        # Once anything is here, an interrupted run keeps its work.
        self.checkpoints = self.work / "checkpoint"
        self.lease = Lease(self.work)
        self.new_staging()

    def new_staging(self) -> Location:
        self.staging = self.work / f"{STAGING}-{uuid.uuid4().hex[:12]}"
        return self.staging

    def confirm(self) -> None:
        if not self.lease.is_ours():
            raise StorageError(
                f"Another run took over {self.root} while this one was stalled. "
                "Use its result, or choose another output."
            )

    def clear(self) -> None:
        """Delete what we wrote in `root`, the seal first. Anything else there stays."""
        present = self.root.names()
        for name in (self.layout.seal, *self.layout.entries):
            if name in present:
                (self.root / name).remove()

    @contextmanager
    def building(self) -> Iterator[Location]:
        """Give a folder in which to write the new content, seal last, and commit it when the block ends."""
        yield self.new_staging()
        self.commit()

    @uninterrupted()
    def commit(self) -> None:
        """Replace the content by what is in `staging`."""
        self.confirm()
        (self.work / COMMIT).write_json(
            {"staging": self.staging.name, "replaces": self.layout.is_ours(self.root)}
        )
        self.install(self.staging)
        with suppress(SpcacdError):  # The output is whole, and the next run can tidy up.
            (self.work / COMMIT).remove()

    def install(self, staging: Location) -> None:
        staged = staging.names()
        if self.layout.seal not in staged:
            raise StorageError(
                f"{staging} has lost its {self.layout.seal}. Delete {self.work}, and run the command again."
            )
        self.clear()
        for name in (*self.layout.entries, self.layout.seal):
            if name in staged:
                (staging / name).copy_to(self.root / name)


def check_free(root: Location, layout: FolderLayout, overwrite: bool) -> None:
    if root.exists() and not root.is_folder():
        raise InputError(f"The output {root} is a file. Choose a new or empty folder.")
    names = root.names()
    # A first output whose run died as it was put in place is that run's to finish.
    pending = _pending(root) if WORK in names else None
    holds_output = pending[1] if pending else (layout.seal in names and layout.is_ours(root))
    if holds_output:
        if not overwrite:
            raise InputError(
                f"{root} already holds a {layout.noun}. Choose another output, or replace it with "
                f"{named('overwrite')}."
            )
    elif set(names) - {WORK} and not (root / WORK / layout.marker).exists():
        raise InputError(
            f"{root} is not empty and is not a {layout.noun} of spcacd, so it is left alone. "
            "Choose a new or empty folder."
        )


@contextmanager
def claim(
    root: Location, layout: FolderLayout, overwrite: bool, *, only_checks: bool = False
) -> Iterator[Output]:
    """Hold `root` for one run. A run that fails with nothing to resume from leaves no trace.

    A holder that `only_checks` leaves an earlier run's work for the run that follows.
    """
    check_free(root, layout, overwrite)
    existed = root.exists()
    work = root / WORK
    try:
        output = Output(root, layout)
    except FileNotFoundError as error:
        raise StorageError(f"Cannot create {root}: {error}. Check the path.") from error
    inherited = keep_work = is_unfinished = True
    try:
        inherited = output.checkpoints.exists()
        check_free(root, layout, overwrite)
        (work / layout.marker).write(b"")
        if pending := _pending(root):
            with uninterrupted():
                output.install(pending[0])
                (work / COMMIT).remove()
        _remove_staged(output)
        yield output
        keep_work = is_unfinished = only_checks
    except InputError:
        keep_work = inherited  # A mistyped option must not cost an earlier run's checkpoints.
        raise
    finally:
        output.lease.stop()
        with suppress(SpcacdError, OSError):
            if output.lease.is_ours():
                _tidy(output, keep_work and output.checkpoints.exists(), is_unfinished)
                made_by_us = (work, root)[: 1 + (not existed)]
                for folder in made_by_us if root.is_local else ():
                    os.rmdir(folder.url)  # This fails, as it should, unless the folder is empty.


def _remove_staged(output: Output) -> None:
    for name in (WORK, *output.layout.entries):  # Any other name may be one of the user's files.
        (output.root / name).abort_uploads(below=name == WORK or "." not in name)
    for name in output.work.names():
        if name.startswith(STAGING):
            (output.work / name).remove()


@uninterrupted()
def _tidy(output: Output, keep_work: bool, is_unfinished: bool) -> None:
    try:
        if _pending(output.root):
            return  # The staged copy may be the only whole one.
        _remove_staged(output)
        if not keep_work:
            marker = output.work / output.layout.marker
            if not (output.root / output.layout.seal).exists() and marker.exists():
                output.clear()
            names = output.work.names()
            spared = (STATUS, SUBMITTED, CANCEL, marker.name) if is_unfinished and STATUS in names else ()
            for name in names:
                if not name.startswith(PREFIX) and name not in spared:
                    (output.work / name).remove()
    finally:
        output.lease.release()
