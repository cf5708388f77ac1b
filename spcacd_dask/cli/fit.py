"""`spcacd fit` finds communities. `sweep` and `update` submit their jobs through this module too."""

import gc
import sys
from contextlib import ExitStack
from typing import TYPE_CHECKING, Any

import click

from ..fit.settings import FitOptions
from ..options import FITTING
from . import events, flags
from .printing import detached_lines, json_lines, result_lines, summary_lines

if TYPE_CHECKING:
    from ..fit.summary import Summary

DOUBTFUL = 3  # This is the exit code with --strict, if the result carries a doubt.


def run(values: dict[str, Any]) -> None:
    options = flags.settings(FitOptions, {name: value for name, value in values.items() if value is not None})
    submit(values, given=flags.graph_input(values), options=options, features=flags.feature_source(values))


def submit(values: dict[str, Any], **job: Any) -> None:
    """Run a job where the flags say, and print its summary. `job` has the other fields of a `Request`."""
    from ..api.job import Destination, Request, run_fit
    from ..engine.connect import Resources, connect
    from ..storage.location import Location

    gc.freeze()  # Imported objects stay alive, and a collection would take a tenth of a second to see that.
    resources = flags.settings(Resources, values)
    summary = None
    destination = flags.settings(Destination, values | {"place": Location.of(values["output"])})
    request = Request(destination=destination, opens_result=False, seeds=values["seeds"], **job)
    with ExitStack() as stack:
        if resources.scheduler or resources.scheduler_file:
            resources = Resources(
                memory_limit=resources.memory_limit, client=stack.enter_context(connect(resources))
            )
        if values["detach"] or resources.client:
            from ..api import detaching

            if values["detach"]:
                detaching.detach(request, resources.client)
                submitted = {"state": "submitted", "output": str(destination.place)}
                events.emit("submitted")
                click.echo(json_lines(submitted) if values["as_json"] else detached_lines(destination.place))
                return
            summary = (
                detaching.follow(request, resources.client) if detaching.is_far(resources.client) else None
            )
        summary = summary or run_fit(request, resources).summary
    names = ["memberships.parquet", "communities.parquet", "summary.json"]
    names += ["cv.parquet"] * bool(summary["cv"]) + ["changes.parquet"] * ("changes" in summary)
    names += ["report.html"] * values["report"]
    files = f"{values['output']}: {', '.join(names)}"
    conclude(summary, files, as_json=values["as_json"], strict=values["strict"])


def conclude(summary: "Summary", files: str, *, as_json: bool, strict: bool) -> None:
    """Print a job's result. With `strict`, exit with DOUBTFUL if it carries a doubt."""
    click.echo(summary_lines(summary) if as_json else result_lines(summary, files))
    doubts = summary.get("doubts", [])
    if strict and doubts:
        click.echo(f"The result was written, with doubts: {', '.join(doubts)}.", err=True)
    events.emit("done", share=1.0, seconds_left=0.0, doubts=doubts)
    if strict and doubts:
        sys.exit(DOUBTFUL)


@click.command()
@click.argument("graph", nargs=-1, required=True)
@flags.group(flags.of(FITTING), flags.running)
def fit(**values: Any) -> None:
    """Find overlapping communities, and with no -k their number too.

    GRAPH is a store, or anything that ingest reads. If the run is interrupted, the same command resumes it.
    """
    run(values)
