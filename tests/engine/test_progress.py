"""The stopwatch, on a clock that the tests move."""

import json
from types import SimpleNamespace

import pytest

from spcacd_dask.api import detaching
from spcacd_dask.api.job import Destination, Request
from spcacd_dask.engine import progress, wire
from spcacd_dask.engine.local import local_client
from spcacd_dask.engine.progress import Stopwatch, current_stage
from spcacd_dask.errors import RowsLost
from spcacd_dask.fit.settings import FitOptions
from spcacd_dask.graph.opening import Input
from spcacd_dask.result.status import StatusFile
from spcacd_dask.storage.location import Location

from ..helpers import run

DAY = 86_400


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


def test_a_running_stage_counts_so_far(clock):
    watch = Stopwatch({"ingest": 3, "fit": 80})
    with watch.stage("fit"):
        clock.now += 4
        assert watch.so_far() == {"ingest": 3, "fit": 84}
        clock.now += 6
    assert watch.so_far() == watch.seconds == {"ingest": 3, "fit": 90}


@pytest.mark.parametrize(("successor", "days"), [("same-job", 1), ("another-job", 0)])
def test_a_driver_that_takes_over_a_job_counts_on(karate, tmp_path, clock, successor, days):
    out = Location.of(tmp_path / "out")
    lost = detaching._Reporter(StatusFile(out), "same-job")
    with lost.watch.stage("fit"):
        clock.now += DAY
        lost._write()
    assert "seconds" not in json.loads(run("info", tmp_path / "out", "--json").stdout)

    request = Request(Input(karate), FitOptions(), Destination(out), opens_result=False)
    StatusFile(out).give_to(successor)
    with local_client(1, 1) as client:
        replaced = client.submit(detaching._drive, wire.encode(request).tobytes(), "a-job-that-seemed-dead")
        assert "later run has taken over" in str(replaced.exception())
        summary = client.submit(detaching._drive, wire.encode(request).tobytes(), successor).result()
    assert summary["seconds"]["fit"] // DAY == days
