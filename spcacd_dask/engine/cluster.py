"""This engine runs on a `distributed` cluster.

A pass is one task for each worker, over a run of blocks that the worker has cached. The rows that a task
makes stay in its result. Workers get what they lack from each other, and the driver gets only the reports.
"""

import copy
import itertools
import math
import uuid
from collections import Counter, defaultdict, deque
from collections.abc import Callable, Sequence
from contextlib import suppress
from dataclasses import replace
from functools import reduce
from typing import Any

from ..errors import ClusterError
from ..notices import notify
from ..storage.location import Location
from . import preflight, wire, workers
from .budget import USABLE, Budget, available_memory
from .dispatch import Batch, PinnedTask, Tries, relocate
from .inbox import Inbox
from .lockstep import MAIN_LANE, Lane, LaneStep, Lockstep
from .orders import Ledger, for_workers, holders_in, name_of, remotes_in
from .pool import Consumer
from .remote import END, Remote, Segment
from .replicas import Replicas
from .roster import Roster
from .shards import Call, Map, Part, Sharded, Step, Total
from .steps import nested, run_whole
from .teams import even_runs, runs_of, team_size
from .threads import Engine
from .workers import Allowance, Collection, Order, PartsByStep, WorkerShare

FAN_IN = 4  # So many workers' sums are added in one task.

Placement = dict[str, Sequence[Any] | None]  # It has each worker's blocks in a step, or None for all rows.


class Cluster(Engine):
    def __init__(self, client: Any, total: int, *, local: bool) -> None:
        """Take on a client's workers. If they are `local`, this run started them, and `total` covers them."""
        self._client = client
        self._roster = Roster(client)
        self._local = local
        self._job = uuid.uuid4().hex
        self._numbers = itertools.count()
        self._lockstep = Lockstep(self._perform)
        self._inbox = Inbox(client, self._job)
        self._ledger = Ledger()
        self._cache_bytes = 0.0
        self._shares: dict[Location, bool] = {}  # It says whether the workers can write to each folder.
        self._told: set[Location] = set()
        found = self._roster.running().values()
        limit = None
        if not local:
            unlimited = available_memory() // len(found)
            limit = int(USABLE * min(worker.memory_limit or unlimited for worker in found))
        super().__init__(Budget(total, max(worker.threads for worker in found), len(found), limit))

    def run(self, step: Step) -> list[Part]:
        parts = self._lockstep.run(step)
        return [
            Part(self._added_up(part.rows, call), None) if isinstance(call, Total) else part
            for call, part in zip(step.calls, parts, strict=True)
        ]

    def together(
        self, work: Callable[[Any], Any], items: Sequence[Any], most: int, *, apart: bool = False
    ) -> list[Any]:
        return self._lockstep.together(work, items, most, apart)

    def _added_up(self, handle: Remote, call: Call) -> Remote:
        """Add the workers' sums in a tree."""
        if len(handle.segments) == 1:
            return handle
        sums = [replace(handle, segments=[Segment(0, END, segment.holder)]) for segment in handle.segments]
        while len(sums) > 1:
            groups = [sums[first : first + FAN_IN] for first in range(0, len(sums), FAN_IN)]
            steps = [Step([Map(_add_sums, call.reduction.combine, terms)]) for terms in groups]
            sums = [parts[0].rows for parts in self.together(self.run, steps, len(steps))]
        return sums[0]

    def _perform(self, lane_steps: list[LaneStep]) -> list[list[Part]]:
        """Run some steps as one task on each worker, again and again while workers pause or leave."""
        holders = holders_in([step.args for _, step in lane_steps])
        tries = Tries()
        while True:
            relocate(holders, self._client, self._roster, afresh=tries.failures > 0)
            if (parts := self._try(lane_steps)) is not None:
                return parts
            self._ledger.let_go()
            tries.fail()

    def _try(self, lane_steps: list[LaneStep]) -> list[list[Part]] | None:
        steps = [step for _, step in lane_steps]
        placements = [self._place(step, lane) for lane, step in lane_steps]
        pinned_tasks = self._pinned_tasks(lane_steps, placements, is_job=False)
        first_pass = next((step for step in steps if step.blocks), steps[0])
        with Batch(self._client, self._roster, name_of(first_pass.calls[0])) as batch:
            batch.launch(list(pinned_tasks.values()))
            while batch.running:
                if not batch.next_ended().has_succeeded:
                    return None
        return self._parts_of(steps, placements, pinned_tasks)

    def _place(self, step: Step, lane: Lane) -> Placement:
        running = list(self._roster.running())
        if step.blocks is not None:
            return _share_out(step, lane, running)
        # A worker that has some of the rows also has any replica of them. Lanes take those workers in turn.
        near = [segment.holder.worker for handle in remotes_in(step.args)[:1] for segment in handle.segments]
        candidates = [worker for worker in near if worker in running] or running
        return {candidates[lane.number % len(candidates)]: None}

    def _pinned_tasks(
        self, lane_steps: list[LaneStep], placements: list[Placement], *, is_job: bool
    ) -> dict[str, PinnedTask]:
        steps = [step for _, step in lane_steps]
        blocks_by_worker: dict[str, dict[int, Any]] = defaultdict(dict)
        for position, placement in enumerate(placements):
            for worker, blocks in placement.items():
                blocks_by_worker[worker][position] = blocks
        order = Order(
            job=self._job,
            number=next(self._numbers),
            allowance=Allowance(self._cache_bytes, self.budget.worker_limit),
            steps=[for_workers(step) for step in steps],
            lanes=[lane.number for lane, _ in lane_steps],
            open_lanes=list(self._lockstep.open_lanes),
            teams=[tuple(placement) for placement in placements],
            is_job=is_job,
        )
        encoded = wire.encode(order)
        sources = {
            *blocks_by_worker,
            *(holder.worker for holder in holders_in([step.args for step in steps])),
        }
        pinned_tasks = {}
        for worker, blocks_by_step in blocks_by_worker.items():
            share = WorkerShare(blocks_by_step, self._ledger.news_for(worker))
            pinned_tasks[worker] = PinnedTask(
                workers.run_share, (encoded, wire.encode(share)), worker, sources
            )
        return pinned_tasks

    def _parts_of(
        self, steps: list[Step], placements: list[Placement], pinned_tasks: dict[str, PinnedTask]
    ) -> list[list[Part]] | None:
        """Give each step's handles and reports, from its finished tasks. None says that a worker left."""
        reported = self._reports(steps, pinned_tasks)
        if reported is None:
            return None
        holders = {worker: pinned.holder for worker, pinned in pinned_tasks.items()}
        parts = []
        for position, (step, placement) in enumerate(zip(steps, placements, strict=True)):
            segments = [
                Segment(blocks[0].start, blocks[-1].stop, holders[worker])
                if blocks
                else Segment(0, END, holders[worker])
                for worker, blocks in placement.items()
            ]
            parts.append(self._ledger.with_handles(step, reported[position], segments))
        return parts

    def _reports(self, steps: list[Step], pinned_tasks: dict[str, PinnedTask]) -> PartsByStep | None:
        in_order = [pinned_tasks[worker] for worker in self._roster.admitted if worker in pinned_tasks]
        if len(in_order) < len(pinned_tasks):
            return None
        reductions = [[call.reduction for call in step.calls] for step in steps]
        posted = [self._inbox.take(pinned.future.key) for pinned in in_order]
        posts = [post for post in posted if post is not None]
        if len(posts) == len(in_order):
            self._ledger.keep_a_while(in_order, max(post.result_bytes for post in posts))
            return workers.joined([wire.decode(post.reports) for post in posts], reductions)
        collection = Collection(
            self._job, next(self._numbers), [pinned.holder for pinned in in_order], reductions
        )
        # The last worker has least else to do, since gathers go to the first.
        collector = PinnedTask(
            workers.collect_reports, [wire.encode(collection)], in_order[-1].worker, list(pinned_tasks)
        )
        with Batch(self._client, self._roster, name_of(Call(workers.collect_reports))) as batch:
            batch.launch([collector])
            answer = batch.result_of(collector) if batch.next_ended().has_succeeded else None
        return None if answer is None else wire.decode(answer)

    def submit(self, calls: Sequence[Call], consume: Consumer, team: int | None = None) -> None:
        """Run independent jobs. Each waits here for a free thread, and not in a busy worker's queue."""
        if not calls:
            return
        self.expect(len(calls))
        steps = [Step([call]) for call in calls]
        waiting = deque(range(len(calls)))
        tries: dict[int, Tries] = defaultdict(Tries)
        numbers: dict[PinnedTask, int] = {}
        with Batch(self._client, self._roster, name_of(*calls)) as batch:
            while waiting or numbers:
                fresh: list[PinnedTask] = []
                for worker in self._free_threads(list(numbers), team)[: len(waiting)]:
                    number = waiting.popleft()
                    holders = holders_in(calls[number].args)
                    relocate(holders, self._client, self._roster, afresh=number in tries)
                    lane_step = LaneStep(MAIN_LANE, steps[number])
                    fresh += self._pinned_tasks([lane_step], [{worker: None}], is_job=True).values()
                    numbers[fresh[-1]] = number
                batch.launch(fresh)
                pinned, has_succeeded = batch.next_ended()
                number = numbers.pop(pinned)
                worker = pinned.worker
                if has_succeeded and (
                    parts := self._parts_of([steps[number]], [{worker: None}], {worker: pinned})
                ):
                    consume(number, parts[0][0])
                else:
                    tries[number].fail()
                    waiting.appendleft(number)

    def _free_threads(self, under_way: list[PinnedTask], team: int | None) -> list[str]:
        """Give a worker's address for each of its idle threads, taking the workers in turn."""
        running = dict(itertools.islice(self._roster.running().items(), team))
        busy = Counter(pinned.worker for pinned in under_way)
        most = max(worker.threads for worker in running.values())
        return [
            name for i in range(most) for name, worker in running.items() if busy[name] <= i < worker.threads
        ]

    def _alone(self, call: Call, at: Location | None) -> Part:
        if at is None or self.shares(at):
            return super()._alone(call, at)
        if at not in self._told:
            self._told.add(at)
            notify(f"The workers cannot write to {at}, so its rows go through this process")
        rows, report = run_whole(call, Replicas().resolve(Step([call]), self.fetch))
        return Part(nested(lambda handle: self.shard(handle.value), rows), report)

    def shard(self, value: Any) -> Sharded:
        return self.gather_rows(_hold_rows, value)

    def compute(self, delayed: Sequence[Any]) -> Sequence[Any]:
        self._roster.running()
        return list(self._client.compute(list(delayed), sync=True))

    def expect(self, tasks: int) -> None:
        if not self._local:
            self._roster.want(tasks)

    def require_readable(self, file: Location) -> None:
        self._roster.require(lambda found: preflight.check_readable(self._client, found, file))

    def shares(self, folder: Location) -> bool:
        if folder not in self._shares:
            try:
                self.require_writable(folder)
            except ClusterError:
                self._shares[folder] = False
        return self._shares[folder]

    def require_writable(self, folder: Location) -> None:
        if not self._shares.get(folder):
            self._roster.require(lambda found: preflight.check_writable(self._client, found, folder))
            self._shares[folder] = True

    def _resize_cache(self, count: float) -> None:
        self._cache_bytes = count
        if count <= 0 and self._client.status == "running":
            with suppress(OSError, RuntimeError):
                self._client.run(workers.release_memory, self._job, on_error="ignore")

    def close(self) -> None:
        self._roster.want(0)
        self._inbox.close()
        self._ledger.let_go()
        self._resize_cache(0)
        super().close()


def _share_out(step: Step, lane: Lane, running: list[str]) -> Placement:
    """Give each worker of a pass's team its run of blocks."""
    assert step.blocks is not None
    # Lanes that are apart do several passes at once, which is work for as many more workers.
    passes = math.prod(count for _, count in lane.splits)
    most = passes * len(step.blocks)
    if step.costs is not None:
        most = team_size(passes * sum(step.costs), most)
    team = lane.own(running[:most])
    if step.costs is not None and step.is_divisible:
        return dict(zip(team, even_runs(step.blocks, step.costs, len(team)), strict=False))
    return dict(zip(team, runs_of(step.blocks, len(team)), strict=False))


def _add_sums(combine: Callable[[Any, Any], Any], terms: list[Any]) -> Any:
    """Add the terms to a copy of the first, since `combine` may overwrite it and this task may run again."""
    return reduce(combine, terms[1:], copy.deepcopy(terms[0]))


def _hold_rows(value: Any) -> Any:
    return value
