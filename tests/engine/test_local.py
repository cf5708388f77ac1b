"""The cluster that `--workers` starts, inside the user's process."""

import copy
import os
import threading
from concurrent.futures import ThreadPoolExecutor

import dask.config
import distributed  # noqa: F401  (importing it adds its defaults to the configuration)
import pytest

from spcacd_dask.engine.local import SPILL_SHARE, local_client


def settings():
    """Every nanny sets one private variable, which only lets its workers have titles."""
    variables = {name: value for name, value in os.environ.items() if name != "__DASK_PARENT_PID"}
    return copy.deepcopy(dask.config.config), variables


def worker_settings(client):
    def read(dask_worker):
        memory = dask_worker.memory_manager
        variables = [os.environ.get(name) for name in ("OPENBLAS_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_")]
        return memory.memory_target_fraction, memory.memory_pause_fraction, *variables

    (found,) = client.run(read).values()
    return found


@pytest.fixture(autouse=True)
def _without_the_variables_of_other_nannies(monkeypatch):
    for name in ("PYTHONHASHSEED", "OPENBLAS_NUM_THREADS", "MALLOC_TRIM_THRESHOLD_"):
        monkeypatch.delenv(name, raising=False)


def test_clusters_that_overlap_leave_the_users_settings_alone():
    before, both_run = settings(), threading.Barrier(2, timeout=120)

    def meanwhile(_):
        with local_client(1, 1):
            both_run.wait()
            return settings()

    with ThreadPoolExecutor(2) as pool:
        assert list(pool.map(meanwhile, range(2))) == [before, before]
    assert settings() == before


def test_a_worker_has_our_settings_even_when_started_again():
    with local_client(1, 1, 10**9) as client:
        (nanny,) = client.cluster.workers.values()
        assert nanny.memory_manager.memory_terminate_fraction is False
        assert worker_settings(client) == (SPILL_SHARE, False, "1", None)
        client.restart_workers(list(client.nthreads()))
        assert worker_settings(client) == (SPILL_SHARE, False, "1", None)
