"""This module gives freed memory back to the system. Allocators keep it, and it counts against the limit."""

import ctypes
import sys
from contextlib import suppress


def release_freed() -> None:
    with suppress(OSError, AttributeError):  # Only glibc has this.
        ctypes.CDLL(None).malloc_trim(0)
    if arrow := sys.modules.get("pyarrow"):
        arrow.default_memory_pool().release_unused()
