"""The stopwatch, on a clock that the tests move."""

from types import SimpleNamespace

import pytest

from spcacd_dask.engine import progress
from spcacd_dask.engine.progress import Stopwatch, current_stage
from spcacd_dask.errors import RowsLost


@pytest.fixture
def clock(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(perf_counter=lambda: clock.now))
    return clock


def test_the_current_stage_is_the_innermost():
    watch = Stopwatch()
    with watch.stage("stability"):
        with pytest.raises(RowsLost), watch.stage("fit"):
            assert current_stage.get() == "fit"
            raise RowsLost("A worker was lost")
        assert current_stage.get() == "stability"
    assert current_stage.get() == ""


def test_a_stage_that_is_run_again_counts_both_tries(clock):
    watch = Stopwatch()
    with pytest.raises(RowsLost), watch.stage("fit"):
        clock.now += 81
        raise RowsLost("A worker was lost")
    with watch.stage("fit"):
        clock.now += 9
    assert watch.seconds == {"fit": 90}
