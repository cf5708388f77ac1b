"""Numbering the ids by ranges gives what one sort of them all would, however the ranges fall."""

import pickle
from collections import Counter

import numpy as np
import pandas as pd
import pytest

from spcacd_dask import read_graph
from spcacd_dask.engine.threads import Engine
from spcacd_dask.graph import blocking, ingest, numbering, store, tally, tally_files
from spcacd_dask.storage.checkpoint import write_snapshot
from spcacd_dask.storage.location import Location

from ..helpers import attempt, contents, refusal, run

NAMES = {
    "consecutive": lambda i: i - 7,
    "one gap": lambda i: i + (i > 450),
    "gaps": lambda i: 3 * i,
    "either side of 32 bits": lambda i: i + 2**32 - 5,
    "far apart": lambda i: (i - 300) * 3 * 10**15,
    "clumps": lambda i: i + i // 200 * 10**12,
    "text": lambda i: "aé\U0001f600\uff21"[i % 4] + str(i),
    "mixed": lambda i: "x" if i == 7 else i,
}


def in_ranges(monkeypatch, count):
    monkeypatch.setattr(numbering, "_count_ranges", lambda *_: count)
    monkeypatch.setattr(tally_files, "SHORTEST_PAGE", 3)
    monkeypatch.setattr(store, "IDS_PER_GROUP", 70)
    plan = ingest.Ingest._plan
    monkeypatch.setattr(ingest.Ingest, "_plan", lambda self, target: min(plan(self, target), 200))


def write_pairs(file, pairs):
    file.write_text("".join(f"{a},{b}\n" for a, b in pairs), "utf-8")
    return file


@pytest.mark.parametrize("ranges", [1, 3, 40])
@pytest.mark.parametrize("kind", NAMES)
def test_any_ranges_give_the_same_nodes_edges_and_blocks(tmp_path, monkeypatch, kind, ranges):
    in_ranges(monkeypatch, ranges)
    numbers = [(i, i + 1) for i in range(599)] + np.random.default_rng(0).integers(
        600, size=(900, 2)
    ).tolist()
    pairs = [(NAMES[kind](a), NAMES[kind](b)) for a, b in numbers]
    graph = read_graph(write_pairs(tmp_path / "e.csv", pairs), header=False, block_size=500)
    if kind == "mixed":
        pairs = [(str(a), str(b)) for a, b in pairs]
    ends = Counter(end for pair in pairs for end in pair)
    assert contents(graph) == (sorted(ends), {frozenset(pair): 1 for pair in pairs if pair[0] != pair[1]})
    cuts = blocking.cut_rows(np.array([ends[node] for node in sorted(ends)]), 500)
    assert [block.stop for block in graph.blocks] == cuts[1:].tolist()


@pytest.mark.parametrize("spread", [1, 40, 10**6, 3 * 10**16])
def test_locate_agrees_with_a_binary_search(spread):
    random = np.random.default_rng(spread)
    bounds = np.unique(random.integers(-300 * spread, 300 * spread, 200))
    values = np.concatenate([bounds, bounds[1:] - 1, random.integers(bounds[0], bounds[-1], 500)])
    np.testing.assert_array_equal(tally.locate(bounds, values), np.searchsorted(bounds, values, "right") - 1)


WORDS = [f"{letter}{i}" for letter in "FMz" for i in range(100)]
DOUBTS = {
    "2 of 302 node ids are unlike the rest ('A', 'Total')": [*map(str, range(300)), "A", "Total"],
    "1 of 302 node ids are unlike the rest ('\u00c9mile')": [*WORDS, "\u00c9mile", "E\u0301mile"],
    "6 of 307 node ids are unlike the rest ('--', '1.0', '2.0', '3.0')": [
        *WORDS,
        *("7", "--", "1.0", "2.0", "3.0", "4.0", "=="),
    ],
    "1 of 302 node ids are unlike the rest ('--')": [*WORDS, "--", "1.0"],
    "2 ids such as '1.0' are other nodes than '1'": [*WORDS, "1", "1.0", "5.0", "9", "9.00"],
    "1 ids such as 'M\\xa0a' differ from another": [*WORDS, "M a", "M\xa0a", "M\xa0b"],
    "'#N/A', 'Err:502' is a spreadsheet's error": [*WORDS, "#N/A", "Err:502"],
}


@pytest.mark.parametrize("notice", DOUBTS)
def test_doubts_about_ids_reach_across_ranges(tmp_path, monkeypatch, notice):
    ids = DOUBTS[notice]
    file = write_pairs(tmp_path / "e.csv", [(ids[i % 5], each) for i, each in enumerate(ids)])
    whole = read_graph(file, header=False).notices
    in_ranges(monkeypatch, 1000)
    assert read_graph(file, header=False).notices == whole
    assert any(notice in each for each in whole)


def test_many_short_tallies_give_even_ranges(tmp_path):
    random = np.random.default_rng(0)
    sets = [np.unique(random.integers(10**6, size=50)) for _ in range(400)]
    folder = Location.of(tmp_path)
    files = [tally_files.write_tally(folder, str(i), tally.tally_integers(ids)) for i, ids in enumerate(sets)]
    lows = tally_files.choose_splitters(files, 4)
    np.testing.assert_allclose(lows, [0, 250_000, 500_000, 750_000], atol=100_000)


@pytest.mark.parametrize("name", [lambda ids: 3 * ids, lambda ids: np.char.add("n", ids.astype(str))])
def test_the_ids_never_pass_through_the_driver(tmp_path, monkeypatch, name):
    nodes, sizes, collect = 100_000, [], Engine.collect

    def measured(engine, task, items, shared, label):
        results = collect(engine, task, items, shared, label)
        sizes.append(len(pickle.dumps((items, shared, results))))
        return results

    ids = name(np.arange(nodes))
    pd.DataFrame({"source": ids[:-1], "target": ids[1:]}).to_csv(tmp_path / "e.csv", index=False)
    monkeypatch.setattr(Engine, "collect", measured)
    assert read_graph(tmp_path / "e.csv").n_nodes == nodes
    assert len(sizes) >= 6 and max(sizes) < nodes / 10


@pytest.fixture
def interrupted(tmp_path, monkeypatch):
    """The command of an ingest that was stopped after it had parsed its input."""

    def interrupt(*_):
        raise KeyboardInterrupt

    file = write_pairs(tmp_path / "e.csv", [(3 * i, 3 * i + 3) for i in range(50)])
    command = ("ingest", file, "-o", tmp_path / "g.zarr")
    with monkeypatch.context() as patch:
        patch.setattr(ingest, "deal_chunk", interrupt)
        assert attempt(*command).exit_code == 130
    return command


def test_a_damaged_tally_is_named(tmp_path, interrupted):
    (file,) = tmp_path.glob("g.zarr/_unfinished/spill-*/tallies/*")
    content = bytearray(file.read_bytes())
    content[-20] ^= 1
    file.write_bytes(content)
    assert f"{file} is missing or damaged" in refusal(*interrupted)


def test_the_work_in_an_earlier_releases_checkpoint_is_redone(tmp_path, interrupted):
    (folder,) = tmp_path.glob("g.zarr/_unfinished/checkpoint/ingest/*")
    (folder / "tallied.npz").unlink()
    write_snapshot(Location.of(folder / "parsed.npz"), [{"counts": {}, "chunks": [], "source": 0}], {})
    write_snapshot(Location.of(folder / "dealt.npz"), 9, {"cuts": np.arange(2), "table": np.ones((1, 2, 1))})
    assert "that work is redone" in run(*interrupted).stderr
    assert contents(tmp_path / "g.zarr") == contents(tmp_path / "e.csv")
    assert read_graph(tmp_path / "g.zarr").notices == []
