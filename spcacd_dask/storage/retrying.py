"""This module tries again after a file system's failures that may pass, and words the rest as errors."""

import errno
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from typing import TypeVar

import dask.config
from dask.utils import parse_timedelta

from ..errors import ResourceError, StorageError

Outcome = TypeVar("Outcome")
_FULL = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)
_LASTING = (FileExistsError, PermissionError, NotADirectoryError, IsADirectoryError)
_CLIENTS = ("botocore", "aiobotocore", "aiohttp", "fsspec", "gcsfs", "azure", "google")


def _is_of_storage(error: BaseException) -> bool:
    return isinstance(error, OSError) or type(error).__module__.partition(".")[0] in _CLIENTS


def may_pass(error: BaseException) -> bool:
    if isinstance(error, FileNotFoundError):
        # fsspec's HTTP file system says this of any failure, and keeps the real one as the cause.
        cause = error.__cause__
        return cause is not None and type(cause).__module__.startswith("aiohttp") and may_pass(cause)
    if isinstance(status := getattr(error, "status", None), int):
        return status >= 500 or status in (408, 429)
    lasting = isinstance(error, _LASTING) or getattr(error, "errno", None) in (*_FULL, errno.EINVAL)
    return _is_of_storage(error) and not lasting and "Credentials" not in type(error).__name__


@contextmanager
def reporting(action: str, place: object, remote: bool) -> Iterator[None]:
    """Turn a failure of the file system into an error that names the place."""
    try:
        yield
    except Exception as error:
        passing = remote and may_pass(error)
        if not _is_of_storage(error) or (
            isinstance(error, FileNotFoundError | FileExistsError) and not passing
        ):
            raise
        if getattr(error, "errno", None) in _FULL:
            raise ResourceError(
                f"The disk is full: cannot {action} {place} ({getattr(error, 'strerror', '')}). "
                "Free some space, or choose another place, and run the command again."
            ) from error
        remedy = (
            "Once the server answers again, run the same command to resume"
            if passing
            else "Check the path and your access to it"
        )
        raise StorageError(f"Cannot {action} {place}: {error.__cause__ or error}. {remedy}.") from error


def patiently(work: Callable[[], Outcome]) -> Outcome:
    """Call `work`, which must be safe to repeat, and retry failures that may pass with doubling waits."""
    wait = parse_timedelta(dask.config.get("spcacd.storage-backoff", "250ms"))
    for _ in range(int(dask.config.get("spcacd.storage-retries", 6))):
        try:
            return work()
        except Exception as error:
            if not may_pass(error):
                raise
        time.sleep(wait)
        wait *= 2
    return work()
