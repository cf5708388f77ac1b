"""BLAS is held to one thread while we work, since Dask supplies the threads."""

import threading
from collections.abc import Sequence
from typing import Any

from threadpoolctl import ThreadpoolController


def set_threads(libraries: Sequence[Any], counts: Sequence[int]) -> None:
    """Set the number of threads of each BLAS library.

    threadpoolctl lets only the first thread that sets OpenBLAS do so, for as long as that thread lives.
    So a short-lived one tries first, and leaves the control free. Then this one does what is left.
    """

    def apply() -> None:
        for library, count in zip(libraries, counts, strict=True):
            if library.num_threads != count:
                library.set_num_threads(count)

    if [library.num_threads for library in libraries] != list(counts):
        thread = threading.Thread(target=apply)
        thread.start()
        thread.join()
        apply()


class OneBlasThread:
    """This context holds BLAS to one thread while any of our tasks runs, and then restores its setting.

    It covers the libraries that are loaded when it is first entered.
    """

    def __init__(self) -> None:
        self._lock = threading.Lock()
        self._users = 0
        self._libraries: list[Any] = []

    def __enter__(self) -> None:
        with self._lock:
            self._libraries = (
                self._libraries or ThreadpoolController().select(user_api="blas").lib_controllers
            )
            if not self._users:
                self._counts = [library.num_threads for library in self._libraries]
                set_threads(self._libraries, [1] * len(self._libraries))
            self._users += 1

    def __exit__(self, *_: object) -> None:
        with self._lock:
            self._users -= 1
            if not self._users:
                set_threads(self._libraries, self._counts)


ONE_BLAS_THREAD = OneBlasThread()
