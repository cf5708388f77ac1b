"""A cluster of worker processes on this machine, which listens on loopback only."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

_PRELOADED = ["distributed", "spcacd_dask.pipeline", "spcacd_dask.engine.workers"]
# These feed the dashboard, which this cluster lacks, and together take a twentieth of each core.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}


def prepare_workers() -> str:
    """Start the process that workers are forked from, so that they share its imports.

    Called early, it runs beside the client's own imports. Returns the start method to use.
    """
    import multiprocessing.forkserver

    multiprocessing.set_forkserver_preload(_PRELOADED)
    try:
        multiprocessing.forkserver.ensure_running()
    except OSError:  # it needs a socket in the temporary folder, whose path may be too long for one
        return "spawn"
    return "forkserver"


@contextmanager
def local_client(workers: int, threads: int) -> Iterator[Any]:
    import dask.config
    import distributed

    with (
        dask.config.set(_UNWATCHED | {"distributed.worker.multiprocessing-method": prepare_workers()}),
        distributed.LocalCluster(
            n_workers=workers,
            threads_per_worker=threads,
            memory_limit=0,  # the budget covers all processes together; Dask's share-out would not
            # Without all four of these, the scheduler serves HTTP on every interface.
            host="127.0.0.1",
            protocol="tcp://",
            dashboard_address=None,
            scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
            silence_logs=logging.CRITICAL,
        ) as cluster,
        distributed.Client(cluster, set_as_default=False, direct_to_workers=True) as client,
    ):
        yield client
