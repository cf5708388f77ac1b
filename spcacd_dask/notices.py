"""A notice is a warning for the user. It is logged, and kept for the summary of its run."""

import logging
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar

from .spelling import spelled

log = logging.getLogger(__name__)

# Each enclosing `collecting` block has a list here. None means that notices are dropped.
_collectors: ContextVar[tuple[list[str], ...] | None] = ContextVar("notices", default=())


def notify(text: str) -> None:
    if _collectors.get() is not None:
        text = spelled(text)
        keep([text])
        log.warning("%s", text)


def keep(texts: Iterable[str]) -> None:
    """Collect notices without logging them, as for those that an earlier stage has already shown."""
    for text in texts:
        for notices in _collectors.get() or ():
            if text not in notices:
                notices.append(text)


@contextmanager
def collecting(*, quiet: bool = False) -> Iterator[list[str]]:
    """Collect the notices of this block, whatever the logging level. With `quiet`, they are dropped."""
    notices: list[str] = []
    token = _collectors.set(
        None if quiet or _collectors.get() is None else (*(_collectors.get() or ()), notices)
    )
    try:
        yield notices
    finally:
        _collectors.reset(token)


def first_few(names: Sequence[str], most: int, width: int) -> str:
    """List the first `most` names, quoted and cut to `width`, and say how many are left."""
    shown = ", ".join(repr(name[:width]) for name in names[:most])
    return shown if len(names) <= most else f"{shown} and {len(names) - most:,} more"
