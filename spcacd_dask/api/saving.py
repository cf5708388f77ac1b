"""The last stage of the main job: the tasks that write a result's data."""

from typing import Any, NamedTuple

from ..engine.shards import Part, Reduce
from ..fit.run import Run
from ..fit.stages.assemble import Assembled, Assembly
from ..fit.summary import Summary
from ..result.views.atlas import describe_levels
from ..result.views.overview import describe, describe_history
from ..result.writing import checksums_in, write_members, write_memberships, write_tables
from ..storage.location import Location

SHARED_OUT_NODES = 100_000  # from so many, the files are written side by side


class Written(NamedTuple):
    """What the driver hears of those tasks."""

    summary: Summary
    overview: dict[str, Any]
    checksums: dict[str, int]


def _write_tables(assembled: Assembled, folder: Location) -> Written:
    outcome = assembled.outcome
    outcome.overview = describe(outcome) | describe_history(outcome, assembled.history, assembled.origin)
    outcome.overview["atlas"] = describe_levels(outcome)
    write_tables(outcome, folder)
    return Written(outcome.summary, outcome.overview, {})


def _write_all(assembled: Assembled, folder: Location) -> Written:
    write_memberships(assembled.outcome, folder)
    write_members(assembled.outcome, folder)
    return _write_tables(assembled, folder)._replace(checksums=checksums_in(folder))


def write_data(run: Run, assembly: Assembly, folder: Location) -> Written:
    engine, scratch = run.engine, run.space.scratch
    # In an update, the memberships wait for the ids that the tables give to the communities.
    if run.matrix.n < SHARED_OUT_NODES or run.following or not engine.shares(scratch):
        return engine.gather(_write_all, assembly.assembled, folder, at=scratch)
    calls = [
        Reduce(_write_tables, assembly.assembled, folder),
        Reduce(write_members, assembly.memberships, folder),
        Reduce(write_memberships, assembly.memberships, folder),
    ]
    parts: dict[int, Part] = {}
    engine.submit(calls, parts.__setitem__)
    return parts[0].report._replace(checksums=engine.gather(checksums_in, folder))
