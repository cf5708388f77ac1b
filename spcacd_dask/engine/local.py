"""A local cluster has worker processes on this machine, and listens on loopback only."""

import logging
import signal
import threading
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from typing import Any

from ..interrupts import uninterrupted

SPILL_SHARE = 0.25
# These feed the dashboard, which this cluster lacks, and together take a twentieth of each core.
_UNWATCHED = {
    "distributed.worker.profile.enabled": False,
    "distributed.admin.tick.interval": "500ms",
    "distributed.admin.system-monitor.interval": "5s",
}
# The budget covers all processes together. All that Dask does is to spill rows beyond a worker's share.
_ONLY_SPILL = {
    f"distributed.worker.memory.{name}": value
    for name, value in {"target": SPILL_SHARE, "spill": False, "pause": False, "terminate": False}.items()
}
# Dask's configuration is global. If two threads changed it at once, one would restore the other's settings.
_CONFIGURING = threading.Lock()


def prepare_workers() -> str:
    """Start the process that workers are forked from, and give the start method to use.

    The workers share its imports. If this is called early, those run beside the client's own.
    """
    from multiprocessing import forkserver, resource_tracker

    forkserver.set_forkserver_preload([f"{__package__}.preload"])
    resource_tracker.ensure_running()  # This comes first, because starting it resets the signal mask.
    # A terminal sends Ctrl-C to every process. The workers inherit this mask, and leave it to the client.
    mask = signal.pthread_sigmask(signal.SIG_BLOCK, [signal.SIGINT])
    try:
        forkserver.ensure_running()
    except OSError:  # It needs a socket in the temporary folder, whose path may be too long for one.
        return "spawn"
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, mask)
    return "forkserver"


@contextmanager
def local_client(workers: int, threads: int, memory_limit: int = 0) -> Iterator[Any]:
    """Start a cluster, and give its client. Dask's configuration is changed only while it starts."""
    import dask.config
    import distributed

    from .nanny import LocalNanny

    settings = _UNWATCHED | _ONLY_SPILL | {"distributed.worker.multiprocessing-method": prepare_workers()}
    # Else Dask imports pandas, only to name it as a preload. If it drops this flag, workers start slower.
    vars(distributed.utils)["_forkserver_preload_set"] = True
    with ExitStack() as stack:
        # A cluster that is half started cannot be closed, so Ctrl-C waits.
        with _CONFIGURING, uninterrupted(), dask.config.set(settings):
            cluster = distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=threads,
                memory_limit=memory_limit,
                worker_class=LocalNanny,
                config=settings,  # A worker that is started again needs these too.
                # Without all four of these, the scheduler serves HTTP on every interface.
                host="127.0.0.1",
                protocol="tls://" if dask.config.get("distributed.comm.require-encryption") else "tcp://",
                dashboard_address=None,
                scheduler_kwargs={"dashboard_address": "127.0.0.1:0"},
                silence_logs=logging.CRITICAL,
            )
            stack.enter_context(cluster)
            client = stack.enter_context(
                distributed.Client(cluster, set_as_default=False, direct_to_workers=True)
            )
        yield client
