"""Compiled kernels on disk.

Numba's own cache can hand back the wrong machine code. It watches only a kernel's own file, and not
those of the helpers inlined into it. And it numbers its files through an index, so two processes that
compile at once can save different signatures under one number. Here a file is named by all that it
depends on, and there is no index.
"""

import glob
import hashlib
import os
import pickle
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

# Numba imports its whole compiler, and SciPy, before it loads any code. Kernels that never allocate need
# neither. That rests on Numba's internals, so it is used only between the releases that were tested.
LOADS_ALONE = (0, 61) <= numba.version_info.short <= (0, 68)
_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))
_EDITION = hashlib.sha256(_SOURCES.digest() + numba.__version__.encode()).hexdigest()[:12]


class _Files:
    """A cache is only a saving, so a file that cannot be read or written is no error."""

    def __init__(self, stem: str) -> None:
        self._stem = stem

    def _path(self, key: Any) -> Path:
        name = hashlib.sha256(repr(key).encode())
        return Path(f"{self._stem}.{_EDITION}.{name.hexdigest()[:24]}.nbc")

    def has_any(self) -> bool:
        return bool(glob.glob(f"{glob.escape(self._stem)}.{_EDITION}.*.nbc"))

    def load(self, key: Any) -> Any:
        with suppress(OSError):
            content = self._path(key).read_bytes()
            if hashlib.sha256(content[32:]).digest() == content[:32]:
                return pickle.loads(content[32:])
        return None

    def save(self, key: Any, code: Any) -> None:
        content, partial = dumps(code), Path(f"{self._stem}.{uuid.uuid4().hex}.partial")
        with suppress(OSError):
            try:
                partial.write_bytes(hashlib.sha256(content).digest() + content)
                partial.replace(self._path(key))
            finally:
                partial.unlink(missing_ok=True)


class KernelCache(FunctionCache):
    """Raises RuntimeError if no folder is writable."""

    def __init__(self, function: Any, counts_references: bool) -> None:
        super().__init__(function)
        self._alone = LOADS_ALONE and not counts_references  # counting needs Numba's runtime
        delattr(self, "_cache_file")  # raises if Numba no longer keeps its files there
        self._cache_file = _Files(os.path.join(self.cache_path, self._impl.filename_base))

    def is_empty(self) -> bool:
        return not self._cache_file.has_any()

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._alone:
            with suppress(AttributeError, TypeError):
                return self._load_overload(signature, context)
        return super().load_overload(signature, context)
