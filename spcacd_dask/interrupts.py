"""Ctrl-C and SIGTERM are never lost, but wait during a short step that must not be left half done."""

import signal
import sys
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

RETRY_SECONDS = 0.02


@contextmanager
def interruptible() -> Iterator[None]:
    """Make SIGINT and SIGTERM end the block with a KeyboardInterrupt. Use this in the main thread only.

    Python drops an exception that is raised in a finaliser, and compiled modules drop or replace one
    while they are imported. So one that is dropped is raised again, and any later error stands for it.
    """
    received = False
    active = True

    class Interrupt(KeyboardInterrupt):
        def __del__(self) -> None:
            if active:
                signal.setitimer(signal.ITIMER_REAL, RETRY_SECONDS)

    def interrupt(_number: int, _frame: object) -> None:
        nonlocal received
        received = True
        raise Interrupt

    def report(dropped: Any, usual: Any = sys.unraisablehook) -> None:
        if not received:  # The interrupt itself, and objects that it left half made, are not faults.
            usual(dropped)

    sys.unraisablehook = report
    signal.signal(signal.SIGALRM, lambda *_: signal.raise_signal(signal.SIGTERM))
    signal.signal(signal.SIGTERM, interrupt)
    if signal.getsignal(signal.SIGINT) is not signal.SIG_IGN:  # A shell's background job ignores it.
        signal.signal(signal.SIGINT, interrupt)
    try:
        yield
    except Exception as error:
        if received:
            raise KeyboardInterrupt from error
        raise
    finally:
        active = False
        signal.setitimer(signal.ITIMER_REAL, 0)


@contextmanager
def uninterrupted() -> Iterator[None]:
    """Hold back a first SIGINT or SIGTERM until the block ends. A second one takes effect at once."""
    held: list[int] = []
    try:
        with ExitStack() as restore:

            def hold(number: int, _frame: object) -> None:
                held.append(number)
                restore.close()

            if threading.current_thread() is threading.main_thread():  # No other thread is interrupted.
                for number in (signal.SIGINT, signal.SIGTERM):
                    if callable(handler := signal.getsignal(number)):
                        restore.callback(signal.signal, number, handler)
                        signal.signal(number, hold)
            yield
    finally:
        if held:
            signal.raise_signal(held[0])
