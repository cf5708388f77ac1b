"""This module has the flags that say where a job script runs, and opens the Dask client that they ask for."""

import logging
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path
from typing import Any

import click
import dask.config
import yaml
from distributed import Client

from spcacd_dask import SpcacdError

SLURM_SETTINGS = Path(__file__).parent.parent / "deploy/slurm/jobqueue.yaml"


def cluster_flags(command: Callable[..., None]) -> Callable[..., None]:
    for flag in (
        click.option("--interface", help="With --slurm: the cluster's own network, such as ib0."),
        click.option("--slurm", type=click.IntRange(min=1), metavar="JOBS", help="Submit this many workers."),
        click.option("--scheduler", metavar="ADDRESS", help="Use this running Dask cluster."),
    ):
        command = flag(command)
    return command


def _slurm_cluster(interface: str) -> Any:
    from dask_jobqueue import SLURMCluster

    # The user's own Dask configuration and DASK_JOBQUEUE__* variables override our file.
    dask.config.update(dask.config.config, yaml.safe_load(SLURM_SETTINGS.read_text()))
    dask.config.update(dask.config.config, dask.config.collect())
    # Other users share the network, so the cluster gets mutual TLS with keys made for this run.
    return SLURMCluster(
        interface=interface,
        security=True,
        shared_temp_directory=str(Path.cwd()),  # The workers find their keys here.
        scheduler_options={"dashboard_address": "127.0.0.1:0"},
    )


@contextmanager
def connect(scheduler: str | None, slurm: int | None, interface: str | None) -> Iterator[Any]:
    """Make the cluster current, and yield its client. With no flags, yield None, so that threads are used."""
    if (scheduler and slurm) or bool(slurm) != bool(interface):
        raise click.UsageError("Give --scheduler, or both --slurm and --interface, or none of them.")
    log = logging.getLogger("spcacd_dask")
    log.addHandler(logging.StreamHandler())
    log.setLevel(logging.INFO)
    with ExitStack() as stack:
        client = None
        try:
            if slurm and interface:
                cluster = stack.enter_context(_slurm_cluster(interface))
                cluster.scale(jobs=slurm)
                client = stack.enter_context(Client(cluster))
                log.info("Waiting for Slurm to start a worker")
                client.wait_for_workers(1)  # The rest join as they start.
            elif scheduler:
                client = stack.enter_context(Client(scheduler))
            yield client
        except (SpcacdError, OSError) as error:
            raise click.ClickException(str(error)) from error
