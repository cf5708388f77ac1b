"""This module chooses and opens the engine that a run asks for."""

import logging
import os
import sys
from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass
from typing import Any

import dask.config
from dask.system import CPU_COUNT
from dask.utils import parse_timedelta

from ..errors import ClusterError, InputError
from ..options import named
from .blas import ONE_BLAS_THREAD
from .budget import Budget, Need, parse_limit
from .local import local_client
from .threads import Engine


@dataclass(frozen=True)
class Resources:
    """Resources say where work is done. With no cluster named, it is the current Dask client, or threads."""

    scheduler: str | None = None
    scheduler_file: str | None = None
    workers: int | None = None
    threads: int | None = None
    memory_limit: int | str | None = None
    client: Any = None  # This is a Dask client that is already connected.

    def __post_init__(self) -> None:
        if sum(x is not None for x in (self.scheduler, self.scheduler_file, self.workers)) > 1:
            raise InputError("Give only one of --scheduler, --scheduler-file and --workers.")
        if self.threads is not None and (self.scheduler or self.scheduler_file):
            raise InputError(
                f"{named('threads')} cannot apply to a running cluster. Set its workers' threads."
            )
        for name, count in (("workers", self.workers), ("threads", self.threads)):
            if count is not None and count < 1:
                raise InputError(f"{named(name)} must be at least 1, not {count}.")
        parse_limit(self.memory_limit)


def current_client() -> Any:
    """Give the user's Dask client, if any. Inside a task give None, since tasks never launch tasks."""
    if "distributed" not in sys.modules:
        return None
    import distributed

    try:
        distributed.get_worker()
    except ValueError:
        try:
            return distributed.default_client()
        except ValueError:
            pass
    return None


def connect(resources: Resources) -> Any:
    import distributed

    # The client logs tracebacks while it tries to reconnect, and a lost scheduler gets one message from us.
    logging.getLogger("distributed.client").setLevel(logging.CRITICAL)
    where = resources.scheduler or resources.scheduler_file
    timeout = parse_timedelta(dask.config.get("spcacd.connect-timeout", "5s"))
    if resources.scheduler_file and not os.path.isfile(resources.scheduler_file):
        raise ClusterError(
            f"There is no scheduler file {where}. Start `dask scheduler --scheduler-file` first."
        )
    try:
        return distributed.Client(
            resources.scheduler,
            scheduler_file=resources.scheduler_file,
            timeout=timeout,
            set_as_default=False,
            direct_to_workers=False,
        )
    except (OSError, ValueError, TypeError, RuntimeError, KeyError) as error:
        raise ClusterError(
            f"Cannot reach the scheduler at {where}: {error}. Check the address, that the scheduler "
            "runs and, for tls://, the certificates in Dask's configuration."
        ) from error


@contextmanager
def open_engine(resources: Resources) -> Iterator[Engine]:
    total = parse_limit(resources.memory_limit)
    with ExitStack() as stack:
        stack.enter_context(ONE_BLAS_THREAD)  # This also makes BLAS's sums independent of the cores.
        if resources.client:
            client = resources.client
        elif resources.workers:
            threads = resources.threads or max(CPU_COUNT // resources.workers, 1)
            budget = Budget(total, threads, resources.workers)
            budget.require(f"Starting {resources.workers} workers", Need())
            client = stack.enter_context(
                local_client(budget.workers, budget.threads, total // budget.workers)
            )
        elif resources.scheduler or resources.scheduler_file:
            client = stack.enter_context(connect(resources))
        else:
            client = None if resources.threads else current_client()
        if client is None:
            engine = Engine(Budget(total, resources.threads or CPU_COUNT))
        else:
            from .cluster import Cluster

            engine = Cluster(client, total, local=bool(resources.workers))
        yield stack.enter_context(closing(engine))
