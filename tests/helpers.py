import json
from contextlib import contextmanager

import numpy as np
import pandas as pd
import pytest
from click.testing import CliRunner

from spcacd_dask import SPCACD, read_graph
from spcacd_dask.cli.main import spcacd
from spcacd_dask.methods.matrix.basis import Basis
from spcacd_dask.methods.matrix.sharded import ShardedBasis
from spcacd_dask.methods.snapshots import Snapshots


def attempt(*arguments):
    return CliRunner().invoke(spcacd, list(map(str, arguments)), catch_exceptions=False)


def run(*arguments):
    outcome = attempt(*arguments)
    assert outcome.exit_code == 0, outcome.stderr
    return outcome


def refusal(*arguments):
    """The one error message of a command that must fail."""
    outcome = attempt(*arguments)
    assert outcome.exit_code != 0, outcome.stdout
    assert outcome.stdout == ""
    assert outcome.stderr.count("Error: ") == 1, outcome.stderr
    return outcome.stderr.partition("Error: ")[2]


@contextmanager
def interrupted_after_saving(key, value):
    """A run gets a Ctrl-C once it has saved a snapshot whose state has this value."""
    save = Snapshots.save

    def dies(snapshots, name, snapshot):
        save(snapshots, name, snapshot)
        if snapshot.state.get(key) == value:
            raise KeyboardInterrupt

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Snapshots, "save", dies)
        yield


def fitted(graph, **settings):
    """By default with no K."""
    return SPCACD(**{"n_communities": None, "random_state": 0} | settings).fit(graph).result_


def summary(out):
    return json.loads((out / "summary.json").read_text())


def memberships(out):
    return pd.read_parquet(out / "memberships.parquet")


def dense(graph):
    return graph.to_dask().compute(scheduler="sync").toarray().astype(float)


def contents(given, **options):
    """A graph's ids, and its edges as a dictionary from pairs of ids to weights."""
    graph = read_graph(given, **options)
    matrix, nodes = graph.to_dask().compute(scheduler="sync").tocoo(), graph.nodes.tolist()
    assert (matrix != matrix.T).nnz == 0
    assert matrix.nnz == 2 * graph.n_edges
    pairs = zip(matrix.row, matrix.col, matrix.data.tolist(), strict=True)
    return nodes, {frozenset((nodes[a], nodes[b])): weight for a, b, weight in pairs}


def unweighted(*pairs):
    return {frozenset(pair): 1.0 for pair in pairs}


def random_adjacency(random, n, density=0.2, weighted=False):
    upper = np.triu(random.random((n, n)) < density, 1) * (
        random.uniform(0.5, 4, (n, n)) if weighted else 1.0
    )
    return (upper + upper.T).astype(np.float32).astype(float)


def random_basis(random, n, k, fill):
    """Has zero, pure and mixed rows, and a pure node in every column that it has room for."""
    values = random.uniform(0.1, 1, (n, k)) * (random.random((n, k)) < fill)
    values[: min(n, k)] = np.eye(k)[:n]
    return values.astype(np.float32).astype(float)


def sharded(matrix, values):
    return ShardedBasis.of(matrix.engine, Basis.from_matrix(values))


def as_array(basis):
    return basis.fetch().matrix().toarray()


def pairs_file(file, pairs):
    file.write_text("".join(f"{a}\t{b}\n" for a, b in pairs))
    return file


def groups(result):
    return sorted(map(sorted, result.communities()))


def long(*values):
    """A case of a parametrised test that only `make test-all` runs."""
    return pytest.param(*values, marks=pytest.mark.long)
