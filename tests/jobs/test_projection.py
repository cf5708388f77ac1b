"""The arithmetic of the speed-up benchmark, and its graph."""

import numpy as np
import pytest

from jobs.benchmarks.copies import linked_copies
from jobs.benchmarks.projection import (
    Interval,
    StepTimes,
    TaskTime,
    bottleneck,
    seconds_by_cause,
    times_by_name,
)


@pytest.mark.parametrize(
    ("interval", "expected"),
    [
        (Interval(driver=1, scheduler=2, workers=[4, 4, 3, 0]), ("several workers", 4)),
        (Interval(driver=1, scheduler=2, workers=[1, 4, 1, 1]), ("one worker", 4)),
        (Interval(driver=1, scheduler=5, workers=[4, 4, 4, 4]), ("the scheduler", 5)),
        (Interval(driver=6, scheduler=5, workers=[4, 4, 4, 4]), ("the driver", 6)),
    ],
)
def test_an_interval_lasts_as_long_as_its_busiest_process(interval, expected):
    assert bottleneck(interval) == expected


def test_the_projection_adds_the_intervals_and_the_busiest_link():
    parallel = Interval(driver=0, scheduler=0, workers=[1, 1, 1, 1])
    serial = [Interval(driver=0, scheduler=0, workers=2 * own) for own in np.eye(4)]
    assert seconds_by_cause([parallel] * 3 + serial, received=[0, 2_500_000_000, 10**9, 10**9]) == {
        "one worker": 8,
        "several workers": 3,
        "the scheduler": 0,
        "the driver": 0,
        "the link": 2,
    }


def test_each_step_lasts_as_long_as_its_busiest_worker():
    tasks = [
        TaskTime("write", "a", 5),
        TaskTime("fit-update_rows-1f", "a", 1),
        TaskTime("fit-update_rows-1f", "a", 2),
        TaskTime("fit-update_rows-1f", "b", 2),
        TaskTime("fit-update_rows-2e", "a", 1),
        TaskTime("fit-update_rows-2e", "b", 4),
    ]
    assert list(times_by_name(tasks).items()) == [
        ("fit-update_rows", StepTimes(steps=2, tasks=5, work=10, span=3 + 4)),
        ("write", StepTimes(steps=1, tasks=1, work=5, span=5)),
    ]


def test_a_few_edges_lead_to_the_same_node_of_another_copy():
    nodes = 5000
    path = np.column_stack([np.arange(nodes - 1), np.arange(1, nodes)])
    copy, node = np.divmod(linked_copies(7 * path + 3), nodes)
    assert np.array_equal(node, np.tile(path, (10, 1)))
    assert np.array_equal(copy[:, 0], np.repeat(np.arange(10), nodes - 1))
    assert np.mean(copy[:, 0] != copy[:, 1]) == pytest.approx(0.03, abs=0.002)
