"""Holding Ctrl-C back during a short step that must not be left half done."""

import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager


@contextmanager
def uninterrupted() -> Iterator[None]:
    """A first SIGINT or SIGTERM takes effect when the block ends. A second one does so at once."""
    held: list[int] = []
    try:
        with ExitStack() as restore:

            def hold(number: int, _frame: object) -> None:
                held.append(number)
                restore.close()

            if threading.current_thread() is threading.main_thread():  # no other is interrupted
                for number in (signal.SIGINT, signal.SIGTERM):
                    if callable(handler := signal.getsignal(number)):
                        restore.callback(signal.signal, number, handler)
                        signal.signal(number, hold)
            yield
    finally:
        if held:
            signal.raise_signal(held[0])
