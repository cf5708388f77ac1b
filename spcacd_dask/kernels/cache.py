"""This cache keeps compiled kernels on disk.

Numba's own cache can hand back the wrong machine code. It watches only a kernel's own file, and not
those of the helpers inlined into it. And it numbers its files through an index, so two processes that
compile at once can save different signatures under one number. Here a file is named by all that it
depends on, and there is no index. So the files that a build has left in `SHIPPED` can be tried first.
"""

import hashlib
import os
import pickle
import uuid
from contextlib import suppress
from pathlib import Path
from typing import Any, NamedTuple

import numba
from numba.core.caching import FunctionCache
from numba.core.serialize import dumps

# Numba imports its whole compiler, and SciPy, before it loads any code. Kernels that never allocate need
# neither. That rests on Numba's internals, so it is used only between the releases that were tested.
LOADS_ALONE = (0, 61) <= numba.version_info.short <= (0, 68)
SHIPPED = Path(__file__).with_name("compiled")
_SOURCES = hashlib.sha256(b"".join(map(Path.read_bytes, sorted(Path(__file__).parent.glob("*.py")))))
_EDITION = hashlib.sha256(_SOURCES.digest() + numba.__version__.encode()).hexdigest()[:12]


class CachedCode(NamedTuple):
    path: Path
    content: bytes


class _Files:
    """These files hold one kernel's code. They only save time, so failing to read or write is no error."""

    def __init__(self, stem: str) -> None:
        self._stem = stem

    def _path(self, key: Any) -> Path:
        name = hashlib.sha256(repr(key).encode())
        return Path(f"{self._stem}.{_EDITION}.{name.hexdigest()[:24]}.nbc")

    def load(self, key: Any) -> Any:
        file = self.file_of(key)
        return pickle.loads(file.content) if file else None

    def file_of(self, key: Any) -> CachedCode | None:
        for path in (SHIPPED / self._path(key).name, self._path(key)):
            with suppress(OSError):
                content = path.read_bytes()
                if hashlib.sha256(content[32:]).digest() == content[:32]:
                    return CachedCode(path, content[32:])
        return None

    def save(self, key: Any, code: Any) -> None:
        content = dumps(code)
        partial = Path(f"{self._stem}.{uuid.uuid4().hex}.partial")
        with suppress(OSError):
            try:
                partial.write_bytes(hashlib.sha256(content).digest() + content)
                partial.replace(self._path(key))
            finally:
                partial.unlink(missing_ok=True)


class KernelCache(FunctionCache):
    """This cache replaces Numba's for one kernel. Making it raises RuntimeError if no folder is writable."""

    def __init__(self, function: Any, counts_references: bool) -> None:
        super().__init__(function)
        self._alone = LOADS_ALONE and not counts_references  # Counting needs Numba's runtime.
        delattr(self, "_cache_file")  # This raises if Numba no longer keeps its files there.
        self._cache_file = _Files(os.path.join(self.cache_path, self._impl.filename_base))

    def file_of(self, signature: Any, context: Any) -> CachedCode | None:
        return self._cache_file.file_of(self._index_key(signature, context.codegen()))

    def load_overload(self, signature: Any, context: Any) -> Any:
        if self._alone:
            with suppress(AttributeError, TypeError):
                return self._load_overload(signature, context)
        return super().load_overload(signature, context)
