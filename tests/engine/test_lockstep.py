"""Lanes whose steps go out together, and the teams of workers that run them."""

from itertools import pairwise

import numpy as np
import pytest

from spcacd_dask.engine.lockstep import Lane, Lockstep
from spcacd_dask.engine.shards import Portion, Step
from spcacd_dask.engine.teams import (
    SLACK,
    SMALLEST_TEAM,
    TASK_COST,
    even_runs,
    for_threads,
    runs_of,
    team_size,
)


@pytest.fixture
def batches():
    return []


@pytest.fixture
def lockstep(batches, monkeypatch):
    """A step is any value here, and performing it gives that value back."""
    monkeypatch.setattr("spcacd_dask.engine.lockstep.PATIENCE_SECONDS", 60.0)

    def perform(lane_steps):
        batches.append(lane_steps)
        if any(step == "bad" for _, step in lane_steps):
            raise ValueError("a bad step")
        return [step for _, step in lane_steps]

    return Lockstep(perform)


def test_lanes_send_their_steps_together_until_each_is_done(lockstep, batches):
    def work(count):
        return [lockstep.run((count, number)) for number in range(count)]

    results = lockstep.together(work, [3, 1, 2], most=3, apart=False)
    assert results == [[(count, number) for number in range(count)] for count in (3, 1, 2)]
    assert [len(batch) for batch in batches] == [3, 2, 1]
    assert lockstep.open_lanes == {0}


def test_no_more_lanes_run_at_once_than_were_allowed(lockstep, batches):
    assert lockstep.together(lockstep.run, range(7), most=2, apart=False) == list(range(7))
    assert max(map(len, batches)) == 2


def test_lanes_within_lanes_share_one_batch_and_divide_their_workers(lockstep, batches):
    def outer(name):
        return lockstep.together(lockstep.run, [f"{name}1", f"{name}2"], most=2, apart=True)

    assert lockstep.together(outer, "ab", most=2, apart=True) == [["a1", "a2"], ["b1", "b2"]]
    (batch,) = batches
    teams = {step: lane.own(list(range(8))) for lane, step in batch}
    assert teams == {"a1": [0, 4], "a2": [2, 6], "b1": [1, 5], "b2": [3, 7]}


def test_a_failure_reaches_the_caller_and_later_steps_still_run(lockstep):
    with pytest.raises(ValueError, match="a bad step"):
        lockstep.together(lockstep.run, ["good", "bad"], most=2, apart=False)
    assert lockstep.run("later") == "later"


def test_lanes_share_workers_that_are_too_few():
    assert [Lane(1, ((index, 3),)).own(["a", "b"]) for index in range(3)] == [["a"], ["b"], ["a"]]


@pytest.mark.parametrize("workers", range(1, 20))
@pytest.mark.parametrize("blocks", [1, 7, 16, 33])
def test_runs_keep_every_block_in_order_and_none_is_longer_than_it_must_be(blocks, workers):
    runs = runs_of(list(range(blocks)), workers)
    assert [block for run in runs for block in run] == list(range(blocks))
    assert all(runs)
    assert len(runs) <= workers
    assert max(map(len, runs)) == -(-blocks // workers)


@pytest.mark.parametrize("workers", [1, 2, 5, 12, 16])
@pytest.mark.parametrize("seed", range(3))
def test_even_runs_cover_each_row_once_at_equal_cost(workers, seed):
    random = np.random.default_rng(seed)
    lengths = random.integers(1000, 5000, 16)
    costs = random.uniform(1, 3, 16)
    blocks = [slice(*bounds) for bounds in pairwise([0, *np.cumsum(lengths).tolist()])]
    runs = even_runs(blocks, costs, workers)
    rows = [np.concatenate([np.arange(span.start, span.stop) for span in run]) for run in runs]
    np.testing.assert_array_equal(np.concatenate(rows), np.arange(lengths.sum()))
    row_costs = np.repeat(costs / lengths, lengths)
    shares = [row_costs[own].sum() for own in rows]
    assert shares == pytest.approx([costs.sum() / workers] * workers, rel=2 * SLACK + 0.01)


def test_blocks_that_share_out_nearly_evenly_stay_whole():
    blocks = [slice(start, start + 100) for start in range(0, 400, 100)]
    assert even_runs(blocks, [100, 102, 100, 99], 2) == [blocks[:2], blocks[2:]]
    assert even_runs(blocks[:1], [1], 2) == [[Portion(blocks[0], 0, 50)], [Portion(blocks[0], 50, 100)]]
    assert even_runs([slice(0, 1)], [1], 3) == [[slice(0, 1)]]


@pytest.mark.parametrize(("threads", "cost", "spans"), [(2, 100, 4), (64, 100, 64), (64, 2, 8), (64, 0.1, 4)])
def test_threads_that_outnumber_the_blocks_divide_them(threads, cost, spans):
    blocks = [slice(start, start + 1600) for start in range(0, 6400, 1600)]
    step = Step([], blocks, costs=[cost * TASK_COST] * 4, is_divisible=True)
    assert len(for_threads(step, threads).blocks) == spans
    assert for_threads(step._replace(is_divisible=False), threads).blocks == blocks


def test_a_short_last_wave_of_blocks_is_divided_among_the_threads():
    blocks = [slice(start, start + 900) for start in range(0, 3600, 900)]
    step = Step([], blocks, costs=[100 * TASK_COST] * 4, is_divisible=True)
    thirds = [Portion(blocks[3], start, start + 300) for start in (2700, 3000, 3300)]
    assert for_threads(step, 3).blocks == [*blocks[:3], *thirds]


def test_a_team_grows_with_the_root_of_the_work():
    assert team_size(nonzeros=1000, blocks=3) == 3
    assert team_size(nonzeros=1000, blocks=500) == SMALLEST_TEAM
    assert team_size(nonzeros=TASK_COST * 100**2, blocks=500) == 100
