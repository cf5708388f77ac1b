"""The nanny of a local worker lives in the user's process, and starts the worker's."""

from typing import Any

from distributed import Nanny


class LocalNanny(Nanny):
    """This nanny changes only its worker's environment, and leaves the allocator as it is."""

    def __init__(self, *arguments: Any, **keywords: Any) -> None:
        super().__init__(*arguments, **keywords)
        # Dask would put these in our own environment for good. The worker also gets them through `env`.
        self.pre_spawn_env: dict[str, str] = {}
        # With this threshold, glibc maps and unmaps every large array, and each page of it faults again.
        self.env.pop("MALLOC_TRIM_THRESHOLD_", None)
