"""Rows on disk and in pieces, and the copies that a process keeps and patches."""

import numpy as np
import pytest

from spcacd_dask import read_graph
from spcacd_dask.engine.disk import FileRows, ScratchFile, moved_to_disk
from spcacd_dask.engine.pieces import Pieces
from spcacd_dask.engine.replicas import Replicas
from spcacd_dask.engine.shards import Broadcast, Call, Replica, Step
from spcacd_dask.kernels.map_equation import MOVED
from spcacd_dask.methods.matrix.adjacency import Adjacency
from spcacd_dask.methods.matrix.basis import Basis
from spcacd_dask.methods.matrix.changes import ChangedRows, with_changes
from spcacd_dask.methods.matrix.sums import Grid
from spcacd_dask.methods.partition import tables

from ..helpers import random_adjacency, random_basis

CUTS = [slice(0, 7), slice(7, 8), slice(8, 61), slice(61, 100)]


@pytest.mark.parametrize("seed", range(3))
def test_pieces_on_disk_read_as_the_whole_does(seed):
    random, file = np.random.default_rng(seed), ScratchFile()
    values = random_basis(random, 100, 5, 0.4)
    arrays = Pieces([moved_to_disk(file, values[rows]) for rows in CUTS])
    bases = Pieces([moved_to_disk(file, Basis.from_dense(values[rows])) for rows in CUTS])
    assert len(arrays) == len(bases) == 100
    np.testing.assert_array_equal(arrays.load(), values)
    np.testing.assert_array_equal(bases.load().dense(), values)
    for start, stop in np.sort([random.choice(101, 2, replace=False) for _ in range(20)]).tolist():
        np.testing.assert_array_equal(arrays[start:stop], values[start:stop])
        np.testing.assert_array_equal(bases[start:stop].dense(), values[start:stop])


def test_rows_that_were_made_earlier_can_still_move_to_disk(engine):
    a = random_adjacency(np.random.default_rng(0), 200)
    matrix = Adjacency(read_graph(a, block_size=900), engine)
    degrees = matrix.degrees.rows
    engine.use_memory(0, rows_on_disk=True)
    assert all(isinstance(piece, FileRows) for piece in degrees.value.pieces)
    np.testing.assert_array_equal(engine.fetch(degrees), a.sum(axis=1))


@pytest.mark.parametrize("seed", range(3))
def test_sums_on_a_grid_do_not_depend_on_their_order(seed):
    random = np.random.default_rng(seed)
    values, labels = random.lognormal(0, 3, 5000), random.integers(4, size=5000)
    grid, order = Grid.up_to(values.sum()), random.permutation(5000)
    in_parts = sum(grid.sum_by(labels[own], values[own], 4) for own in np.array_split(order, 7))
    np.testing.assert_array_equal(in_parts, grid.sum_by(labels, values, 4))
    np.testing.assert_allclose(in_parts, np.bincount(labels, values), rtol=1e-11)


@pytest.mark.parametrize("seed", range(3))
def test_a_changed_v_has_the_bits_of_a_fresh_one(seed):
    random = np.random.default_rng(seed)
    degrees = random.lognormal(0, 3, 100)
    values = random_basis(random, 100, 5, 0.4)
    kept = start = Basis.from_dense(values)
    first_words = start.words.copy()
    for _ in range(30):
        drawn = np.ceil(random_basis(random, 100, 5, 0.3) * random.choice([1, 1000])) / 1000
        after = np.where(random.random((100, 1)) < 0.2, np.where(drawn == 0.001, 1, drawn), values)
        old, new = Basis.from_dense(values), Basis.from_dense(after)
        changes = [
            ChangedRows.between(rows.start, np.ones(100, bool)[rows], old[rows], new[rows]) for rows in CUTS
        ]
        assert sum(len(own.rows) for own in changes) == (old.dense() != new.dense()).any(axis=1).sum()
        kept, values = with_changes(kept, changes), after
        np.testing.assert_array_equal(kept.dense(), new.dense())
        np.testing.assert_array_equal(kept.column_sums(), new.column_sums())
        np.testing.assert_array_equal(kept.volumes(degrees), new.volumes(degrees))
        np.testing.assert_array_equal(kept.codes().values, new.codes().values)
        is_single_one = (values.sum(axis=1) == 1) & (values.max(axis=1) == 1)
        assert kept.codes().others == np.count_nonzero(~is_single_one)
        np.testing.assert_array_equal(kept.moments.sizes, new.moments.sizes)
        assert kept.side_entries == len(new.side) and len(kept.side) <= 3 * len(start.side)
    np.testing.assert_allclose(kept.volumes(degrees), degrees @ values, rtol=1e-6)
    np.testing.assert_array_equal(start.words, first_words)


@pytest.mark.parametrize("seed", range(3))
def test_patched_tables_have_the_bits_of_fresh_ones(seed):
    random = np.random.default_rng(seed)
    volumes, scales, outside = random.lognormal(0, 6, (3, 100)).astype(np.float32)
    marks = random.integers(30, size=100, dtype=np.uint32)
    grid = Grid.up_to(float(volumes.sum() + outside.sum()) * 2)
    terms = tables.MoveTerms(30, tables.MapEquation(0.7), grid.offset)
    kept = tables.tabulate_states(marks, scales, outside, volumes, terms)
    for _ in range(20):
        targets = random.integers(30, size=100, dtype=np.uint32) | MOVED
        marks = np.where(random.random(100) < 0.3, targets, marks & ~MOVED)
        after = np.where(random.random(100) < 0.5, outside * np.float32(0.83), outside)
        changes = [tables.Changes.of(r.start, marks[r], outside[r], after[r], volumes[r]) for r in CUTS]
        kept, outside = tables.patched(kept, changes), after
        np.testing.assert_equal(kept, tables.tabulate_states(marks, scales, outside, volumes, terms))


def resolved(replicas, *shared):
    wholes = replicas.resolve(Step([Call(print, *shared)], blocks=CUTS), None)
    return [wholes[id(item)] for item in shared]


def test_a_replica_is_updated_if_the_earlier_one_is_kept_and_else_made_afresh():
    replicas, first = Replicas(), Replica(list, "a")
    second = Replica(list, "fresh").following(first, list.__iadd__, ["b"])
    assert resolved(Replicas(), second) == [list("fresh")]
    resolved(replicas, first)
    resolved(replicas)  # A pass that broadcasts nothing needs no room.
    assert resolved(replicas, second) == [["a", "b"]]
    resolved(replicas, Broadcast(list))
    assert resolved(replicas, second) == [list("fresh")]


def test_an_update_spares_a_replica_that_the_same_pass_still_reads():
    replicas, first = Replicas(), Replica(list, "a")
    one, other = (Replica(list).following(first, list.__iadd__, [letter]) for letter in "bc")
    resolved(replicas, first)
    assert resolved(replicas, one, first, other) == [["a", "b"], ["a"], ["a", "c"]]
