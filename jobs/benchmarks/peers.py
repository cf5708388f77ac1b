"""These are the peers that we compare with. Each runs in a process of its own, and prints its figures."""

import json
import sys
import time
from typing import Any

import numpy as np


def load_adjacency(store: str) -> Any:
    import scipy.sparse

    from spcacd_dask import read_graph

    blocks = read_graph(store).to_dask().to_delayed().ravel()
    return scipy.sparse.vstack([block.compute() for block in blocks], format="csr", dtype=np.float64)


def eigsh(store: str, k: str) -> dict[str, float]:
    import scipy.sparse.linalg

    adjacency = load_adjacency(store)
    began = time.perf_counter()
    scipy.sparse.linalg.eigsh(adjacency, int(k), which="LA")
    return {"seconds": time.perf_counter() - began}


def plm(store: str, truth: str) -> dict[str, float]:
    import networkit
    import pandas as pd
    import scipy.sparse

    from spcacd_dask.result.metrics import nvi

    upper = scipy.sparse.triu(load_adjacency(store), format="coo")
    nodes = upper.shape[0]
    graph = networkit.GraphFromCoo((upper.row.astype(np.uint64), upper.col.astype(np.uint64)), n=nodes)
    began = time.perf_counter()
    partition = networkit.community.PLM(graph).run().getPartition()
    seconds = time.perf_counter() - began
    found = scipy.sparse.csr_array((np.ones(nodes), (np.arange(nodes), partition.getVector())))
    table = pd.read_parquet(truth)
    return {
        "seconds": seconds,
        "nvi": nvi(found, scipy.sparse.csr_array((table.weight, (table.node, table.community)))),
    }


def plm_from_text(file: str) -> dict[str, float]:
    """Time NetworKit's reader and PLM on tab-separated ids from 0. Importing NetworKit is not timed."""
    import networkit

    began = time.perf_counter()
    networkit.community.PLM(networkit.graphio.EdgeListReader("\t", 0).read(file)).run()
    return {"seconds": time.perf_counter() - began}


def leiden(file: str, out: str) -> dict[str, float]:
    """Run igraph's Leiden by modularity, and write a node and its community on each line."""
    import igraph

    graph = igraph.Graph.Read_Edgelist(file, directed=False)
    labels = graph.community_leiden("modularity").membership
    np.savetxt(out, np.column_stack([np.arange(len(labels)), labels]), "%d")
    return {}


def pandas_ingest(file: str) -> dict[str, float]:
    import pandas as pd
    import scipy.sparse

    ends = pd.read_csv(file, sep="\t", header=None).to_numpy()
    codes, ids = pd.factorize(ends.ravel(order="F"), sort=True)
    first, second = codes.astype(np.int32).reshape(2, -1)
    del ends, codes
    half = scipy.sparse.csr_array((np.ones(len(first), bool), (first, second)), shape=(len(ids), len(ids)))
    return {"edges": (half + half.T).nnz // 2}


if __name__ == "__main__":
    peer: Any = {
        "eigsh": eigsh,
        "plm": plm,
        "pandas": pandas_ingest,
        "leiden": leiden,
        "plm-text": plm_from_text,
    }[sys.argv[1]]
    print(json.dumps(peer(*sys.argv[2:])))
