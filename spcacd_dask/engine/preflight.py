"""These checks make sure that a worker has the same release as the driver, and sees the same files."""

import uuid
from collections.abc import Callable
from typing import Any

from ..errors import ClusterError, SpcacdError
from ..storage.location import Location
from ..version import __version__
from .workers import install


def _version_probe() -> Callable[[], str | None]:
    # A nested function travels by value, so it also runs on a worker that lacks this package.
    def probe() -> str | None:
        import importlib

        try:
            return str(importlib.import_module("spcacd_dask").__version__)
        except ImportError:
            return None

    return probe


def check_version(client: Any, workers: list[str]) -> None:
    for worker, found in _ask(client, workers, _version_probe()).items():
        _require_release(f"Worker {worker}", found)


def prepare(client: Any, workers: list[str]) -> None:
    _ask(client, workers, install)


def check_scheduler(client: Any) -> None:
    """Raise unless the scheduler has this release, which it needs to unpickle the tasks."""
    _require_release("The scheduler", client.run_on_scheduler(_version_probe()))


def _require_release(who: str, found: str | None) -> None:
    if found != __version__:
        has = f"has spcacd-dask {found}" if found else "does not have spcacd-dask"
        raise ClusterError(
            f"{who} {has}, and this client has {__version__}. "
            "Install the same release on the scheduler and every worker, and restart them."
        )


def _ask(client: Any, workers: list[str], function: Callable[..., Any], *args: Any) -> dict[str, Any]:
    """Run a function on the workers, and give the answers by worker. One that has just died gives none."""
    answers = client.run(function, *args, workers=workers, on_error="return")
    return {worker: answer for worker, answer in answers.items() if not isinstance(answer, OSError)}


def _try_file(file: Location, size: int | None, write: bool) -> str:
    """Say what is wrong with `file` as seen from this process. The text is empty if nothing is."""
    try:
        if not file.exists():
            return "it is not there"
        if size is not None and file.size() != size:
            return "it has another file of that name"
        if write:
            reply = Location(f"{file.url}-{uuid.uuid4().hex}")
            reply.write(b"")
            reply.remove()
    except (SpcacdError, OSError) as error:
        return str(error)
    return ""


def _raise_on(problems: dict[str, Any], action: str, place: Location) -> None:
    for worker, problem in problems.items():
        if problem:
            raise ClusterError(
                f"Worker {worker} cannot {action} {place}: {problem}. Use a shared file system or "
                "a URL such as s3://, with the same path and credentials on every worker."
            )


def check_readable(client: Any, workers: list[str], file: Location) -> None:
    size = None if file.is_web else file.size()
    _raise_on(_ask(client, workers, _try_file, file, size, False), "read", file)


def check_writable(client: Any, workers: list[str], folder: Location) -> None:
    token = folder / f"probe-{uuid.uuid4().hex}"
    token.write(b"")
    try:
        _raise_on(_ask(client, workers, _try_file, token, None, True), "write to", folder)
    finally:
        token.remove()
