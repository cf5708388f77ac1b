"""The sorts by digits, against NumPy's."""

import numpy as np
import pytest

from spcacd_dask.kernels import sorting
from spcacd_dask.methods.matrix.by_label import Touched


@pytest.mark.parametrize("bits", [0, 1, 12, 13, 25, 31])
def test_labels_and_pairs_sort_stably(bits):
    random = np.random.default_rng(bits)
    rows = random.choice(random.integers(0, 2**bits, 300), 2000)
    columns = random.choice(random.integers(0, 2**bits, 30), 2000)
    for labels in (rows, -rows, rows.astype(np.uint32) + 7, rows.astype(np.int32) - 1):
        assert np.array_equal(sorting.stable_order(labels), np.argsort(labels, kind="stable"))

    keys = sorting.pairs_of(rows, columns)
    values = np.arange(2000.0)
    sorting.sort_pairs(keys, values)
    order = np.lexsort((columns, rows))
    assert np.array_equal(values, order)
    assert np.array_equal(sorting.rows_of(keys), rows[order])
    assert np.array_equal(sorting.columns_of(keys), columns[order])

    touched = Touched.by(rows)
    labels, places = np.unique(rows, return_inverse=True)
    assert np.array_equal(touched.labels, labels)
    assert np.array_equal(touched.places, places)


def test_ids_sort_over_the_whole_range_of_int64():
    ids = np.append(np.random.default_rng(0).integers(-(2**63), 2**63 - 1, 500), [-(2**63), 2**63 - 1, 0])
    expected = np.sort(ids)
    sorting.sort_integers(ids)
    assert np.array_equal(ids, expected)


def test_nothing_sorts_to_nothing():
    assert len(sorting.stable_order(np.empty(0, np.int32))) == 0
    assert Touched.by(np.empty(0, np.int32)).count == 0
