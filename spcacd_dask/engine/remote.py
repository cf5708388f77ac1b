"""On a cluster, a handle points into the results of tasks."""

from dataclasses import dataclass, field
from typing import Any, NamedTuple

from dask.sizeof import sizeof

from .pieces import pieces_of
from .shards import Room, Sharded

Key = tuple[str, int]  # It names a Dask task.
END = 2**62  # This stands for the end of rows whose number the driver does not know.
REPORTS = "reports"


@dataclass(eq=False)
class Holder:
    """A holder names a finished task, and the worker that has its result."""

    key: Key
    worker: str
    future: Any = None  # Only the driver has this. Dask keeps the result for as long as it does.

    def __reduce__(self) -> Any:
        return Holder, (self.key, self.worker)


class Segment(NamedTuple):
    """A segment is the rows of a handle that one task made."""

    start: int
    stop: int
    holder: Holder


@dataclass(eq=False)
class Remote(Sharded[Any]):
    """A remote handle stands for rows that stay with the workers."""

    name: str  # It tells these rows from the others in the same results.
    segments: list[Segment]
    room: Room | None = None  # The rows were put in such a room, if their call named one.

    @property
    def is_in_pieces(self) -> bool:
        return len(self.segments) > 1


@dataclass
class Made:
    """This is the result of a task, which Dask keeps on its worker.

    No later task names it as a dependency, since Dask would then send all of it and remember how to make it
    again. Workers ask each other for just the rows that they need; see `exchange`.
    """

    rows: dict[str, Any]  # They are listed by the names of their handles, and the reports under REPORTS.
    job: Any = field(default=None, compare=False)  # This keeps the job's replicas alive on the worker.

    def __reduce__(self) -> Any:
        return Made, (self.rows,)


def row_name(position: int, number: int) -> str:
    """Name the rows that come `number`-th in the step at this position of an order."""
    return f"{position}.{number}"


class Missed:
    """A task gives this if it was cancelled, or if a worker left with its rows. The driver tries again."""


@sizeof.register(Made)
def _weigh(made: Made) -> int:
    pieces = (piece for rows in made.rows.values() for piece in pieces_of(rows))
    return 64 + sum(int(getattr(piece, "nbytes", 0)) for piece in pieces)
