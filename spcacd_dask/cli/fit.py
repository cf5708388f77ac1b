"""`spcacd fit`."""

import gc
from contextlib import ExitStack
from typing import Any

import click

from ..fit.settings import FitOptions
from ..options import FITTING
from . import flags
from .printing import (
    detached_lines,
    result_lines,
)


def run(values: dict[str, Any]) -> None:
    options = flags.gather(FitOptions, {name: value for name, value in values.items() if value is not None})

    from ..api.job import Destination, Request, run_fit
    from ..engine.connect import Resources, connect
    from ..storage.location import Location

    gc.freeze()  # what was imported stays, and a collection would take a tenth of a second to see it
    resources, summary = flags.gather(Resources, values), None
    destination = flags.gather(Destination, values | {"place": Location.of(values["output"])})
    request = Request(
        flags.graph_input(values),
        options,
        destination,
        opens_result=False,
        features=flags.feature_source(values),
    )
    with ExitStack() as stack:
        if resources.scheduler or resources.scheduler_file:
            resources = Resources(
                memory_limit=resources.memory_limit, client=stack.enter_context(connect(resources))
            )
        if values["detach"] or resources.client:
            from ..api import detaching

            if values["detach"]:
                detaching.detach(request, resources.client)
                click.echo(detached_lines(destination.place))
                return
            summary = (
                detaching.follow(request, resources.client) if detaching.is_far(resources.client) else None
            )
        summary = summary or run_fit(request, resources).summary
    names = ["memberships.parquet", "communities.parquet", "summary.json"]
    names += ["cv.parquet"] * bool(summary["cv"]) + ["report.html"] * values["report"]
    click.echo(result_lines(summary, f"{values['output']}: {', '.join(names)}"))


@click.command()
@click.argument("graph", nargs=-1, required=True)
@flags.group(flags.of(FITTING), flags.running)
def fit(**values: Any) -> None:
    """Find overlapping communities, and with no -k their number too.

    GRAPH is a store, or anything that ingest reads. If the run is interrupted, the same command resumes it.
    """
    run(values)
