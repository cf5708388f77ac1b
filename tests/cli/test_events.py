"""`--progress json`, and the tracker behind it."""

import json
from datetime import datetime
from types import SimpleNamespace

import pytest

from spcacd_dask.engine import display, tracking
from spcacd_dask.engine.tracking import Tracker, in_words

from ..helpers import attempt, run


def events_of(outcome):
    events = [json.loads(line) for line in outcome.stderr.splitlines()]
    times = [datetime.fromisoformat(event["time"]) for event in events]
    assert times == sorted(times) and all(time.tzinfo for time in times)
    return events


@pytest.mark.parametrize(
    ("flags", "stages"),
    [
        ("fit", "ingest start fit levels write"),
        ("sweep -k 2:4 --workers 2", "ingest cross_validation start fit levels write"),
        ("fit -k 2 --stability 2 --features f.csv", "ingest start fit features levels stability write"),
    ],
)
def test_every_line_parses_and_the_share_never_falls(karate, tmp_path, monkeypatch, flags, stages):
    monkeypatch.setattr(display, "TICK_SECONDS", 0.005)
    monkeypatch.chdir(tmp_path)
    (tmp_path / "f.csv").write_text("id,kind\n" + "".join(f"{node},k{node // 17}\n" for node in range(34)))
    events = events_of(run(*flags.split(), karate, "-o", "out", "--progress", "json"))
    begun = [event for event in events if event["event"] == "stage"]
    assert [event["stage"] for event in begun] == stages.split()
    assert [event["stage_number"] for event in begun] == list(range(1, begun[0]["stages"] + 1))
    shares = [event["share"] for event in events if "share" in event]
    assert shares == sorted(shares) and shares[-2] < shares[-1] == 1 and events[-1]["event"] == "done"
    assert any("34 nodes" in event.get("text", "") for event in events)


@pytest.mark.parametrize(("flags", "code"), [(("-k", 99), 1), (("--no-such-flag",), 2)])
def test_an_error_is_an_event_too(karate, tmp_path, flags, code):
    outcome = attempt("fit", karate, *flags, "-o", tmp_path / "out", "--progress=json")
    assert (outcome.exit_code, events_of(outcome)[-1]["event"]) == (code, "error")


def test_the_time_left_follows_the_pace_and_stages_only_advance(monkeypatch):
    clock = SimpleNamespace(now=0.0)
    monkeypatch.setattr(tracking, "time", SimpleNamespace(monotonic=lambda: clock.now))
    tracker = Tracker()
    tracker.expect({"ingest": 50, "start": 25, "fit": 25})
    assert in_words(tracker.position()) == "Stage 1 of 3, ingest: 0% done, about 100 s left"
    clock.now = 125
    tracker.enter("start")
    tracker.enter("ingest")
    assert in_words(tracker.position()) == "Stage 2 of 3, start: 50% done, about 100 s left"
    tracker.expect({"ingest": 1, "start": 25, "fit": 25})
    assert tracker.position()["share"] == 0.5
    clock.now = 10**6
    assert tracker.position()["share"] < 0.52 and tracker.position()["seconds_left"] > 1000


def test_steps_of_fits_side_by_side_are_counted_together():
    tracker = Tracker()
    for fold in (0, 1, 0):
        tracker.step("Eigenvectors", None, f"fold {fold}")
    assert tracker.position()["progress"] == "Eigenvectors: step 3, fold 0"
