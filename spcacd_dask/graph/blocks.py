"""A pass runs a task on each row block of a sparse, symmetric matrix."""

from collections.abc import Callable, Hashable, Sequence
from functools import partial
from typing import Any, Protocol

from ..engine.cache import CACHE
from ..engine.shards import Call, Combine, Map, Part, Reduce, Report, Rows, Sharded, Step, Total, added
from ..engine.teams import team_size
from ..engine.threads import Engine
from .blocking import ROW_COST
from .store import Block

Handles = tuple[Sharded[Any], ...]


class StoredBlock(Protocol):
    @property
    def index(self) -> int: ...
    @property
    def start(self) -> int: ...
    @property
    def stop(self) -> int: ...
    @property
    def nonzeros(self) -> int: ...
    def read(self) -> Block: ...


def load_cached(family: Hashable, file: StoredBlock) -> Block:
    return CACHE.get(family, file.index, file.read)


class Passes:
    """This runs passes over some blocks. A task is called once for each, with it and the other arguments."""

    def __init__(
        self,
        engine: Engine,
        files: Sequence[Any],
        load: Callable[[Any], Any] | None = None,
        step: int | None = None,
        costs: Sequence[float] | None = None,
        is_divisible: bool = False,
    ) -> None:
        """Prepare the passes over `files`. The last two arguments are those of a `Step`.

        With no `load`, a task gets an item of `files` itself. With `step`, it gets a slice of its rows.
        """
        self.engine = engine
        self.files = files
        self.load = load
        self._step = step
        self.costs = costs
        self._is_divisible = is_divisible

    def run(self, calls: Sequence[Call]) -> list[Part]:
        """Run several calls in one pass."""
        return self.engine.run(Step(calls, self.files, self.load, self._step, self.costs, self._is_divisible))

    def map(self, task: Callable[..., Rows], *args: Any, into: Any = None) -> Sharded[Rows]:
        """Make new rows, which stay with their blocks."""
        return self.run([Map(task, *args, into=into)])[0].rows

    def map_several(self, task: Callable[..., tuple[Any, ...]], *args: Any, into: Any = None) -> Handles:
        """Map a task that makes several arrays."""
        return self.run([Map(task, *args, into=into)])[0].rows

    def reduce(
        self,
        task: Callable[..., Any],
        *args: Any,
        combine: Combine = added,
        finish: Callable[[Any], Any] | None = None,
    ) -> Any:
        """Give the blocks' reports, joined as a `Reduction` says."""
        return self.run([Reduce(task, *args, combine=combine, finish=finish)])[0].report

    def total(self, task: Callable[..., Report], *args: Any, combine: Combine = added) -> Sharded[Report]:
        """Reduce to a sum that is too large for the driver, and so stays with the workers."""
        return self.run([Total(task, *args, combine=combine)])[0].rows

    def map_reduce(self, task: Callable[..., Part[Any, Report]], *args: Any) -> Part[Any, Report]:
        """Map and reduce in one pass. The reports are added."""
        return self.run([Call(task, *args)])[0]


class RowBlocks(Passes):
    def __init__(self, engine: Engine, files: Sequence[StoredBlock], family: Hashable) -> None:
        """Prepare passes over blocks that are cached as `family`. One may be divided, to even out a pass."""
        costs = [file.nonzeros + ROW_COST * (file.stop - file.start) for file in files]
        super().__init__(engine, files, partial(load_cached, family), costs=costs, is_divisible=True)
        self.n = files[-1].stop
        # So many workers share a pass. Short jobs keep to them, as others would first load code and rows.
        self.team = team_size(sum(costs), len(files))

    @property
    def nonzeros(self) -> int:
        return sum(file.nonzeros for file in self.files)

    def slices(self, step: int = 1 << 18, *, is_divisible: bool = True) -> Passes:
        """Give passes that read no edges. In place of a block, a task gets a slice of at most `step` rows.

        Unless they are divisible, the slices are the same on any number of threads or workers.
        """
        return Passes(self.engine, self.files, step=step, costs=self.costs, is_divisible=is_divisible)
