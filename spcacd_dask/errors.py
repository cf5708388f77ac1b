"""A user can cause or cure these errors. Each message names the cause and the remedy."""

from collections.abc import Iterator
from contextlib import contextmanager

from .spelling import Interface, speaking, spelled


class SpcacdError(Exception):
    """This is the base of every error that the command line prints as one message."""

    def __str__(self) -> str:
        return spelled(super().__str__())


class InputError(SpcacdError, ValueError):
    """A file, object or option cannot be used as given."""


class StorageError(SpcacdError):
    """Something stored is missing, damaged or in use, or cannot be written."""


class DamagedError(StorageError):
    """The bytes were read, and are wrong. Trying again cannot help."""


class ResourceError(SpcacdError):
    """The job does not fit in the memory or disk at hand."""


class ClusterError(SpcacdError):
    """The scheduler or its workers cannot do the job."""


class StillRunning(SpcacdError, TimeoutError):
    """The time to wait for a job is over, and the job goes on."""


class RowsLost(ClusterError):
    """A worker left with rows that only it had. The job goes on from its last checkpoint."""

    def __str__(self) -> str:
        return (
            "Workers died again and again, perhaps for lack of memory. See their logs, then run the same "
            "command to resume."
        )


@contextmanager
def python_terms() -> Iterator[None]:
    """Make the errors and notices of this block name Python's arguments. This also serves as a decorator."""
    with speaking(Interface.PYTHON):
        try:
            yield
        except SpcacdError as error:
            error.args = tuple(spelled(text) if isinstance(text, str) else text for text in error.args)
            raise
