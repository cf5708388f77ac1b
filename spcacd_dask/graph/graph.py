"""A `Graph` is a handle on a store."""

import math
from collections.abc import Callable, Iterator
from functools import cached_property, partial
from typing import Any

import numpy as np

from ..errors import InputError
from ..read import edges
from ..read.edges import Ids
from ..storage.arrays import digest
from ..storage.location import Location
from ..storage.output import Output, claim, readable
from . import store
from .store import BlockFile


class Graph:
    """A Graph is an undirected graph in a Zarr store. Get one from `read_graph`.

    Parameters
    ----------
    place : Location
        Where the store is.

    Attributes
    ----------
    n_nodes : int
        The number of nodes.
    n_edges : int
        The number of distinct edges, without self-loops.
    weighted : bool
        Whether the edges have weights.
    nodes : numpy.ndarray
        The id of each row, in sorted order.
    """

    def __init__(self, place: Location) -> None:
        place = readable(place, store.LAYOUT)
        self._describe(place, store.read_manifest(place))

    def _describe(self, place: Location, manifest: store.Manifest) -> None:
        self.place = place
        self.manifest = manifest
        self.n_nodes: int = self.manifest["nodes"]
        self.n_edges: int = self.manifest["edges"]
        self.weighted: bool = self.manifest["weighted"]
        self.fingerprint = digest([self.manifest["ids"], self.manifest["blocks"]])
        self.objects: dict[str, Any] | None = None  # These are the Python nodes by id; see `Source.objects`.
        self.owner: object = None  # It keeps a temporary store alive.
        self.blocks: list[BlockFile] = []
        start = 0
        for index, block in enumerate(self.manifest["blocks"]):
            stop = start + block["rows"]
            folder = place / "blocks" / index
            self.blocks.append(BlockFile(folder, index, start, stop, block["nonzeros"], block["crc32c"]))
            start = stop

    def with_blocks(self, blocks: list[BlockFile], change: str) -> "Graph":
        """Give the same nodes with other edges. `change` names how the blocks differ from this graph's."""
        view = Graph(self.place)
        view.fingerprint = digest([self.fingerprint, change])
        view.blocks = blocks
        view.n_edges = sum(block.nonzeros for block in blocks) // 2
        return view

    def __repr__(self) -> str:
        return f"<Graph of {self.n_nodes:,} nodes and {self.n_edges:,} edges at {self.place}>"

    @property
    def nbytes(self) -> int:
        return 8 * self.n_nodes + (16 if self.weighted else 8) * self.n_edges

    @cached_property
    def mean_weight(self) -> float:
        return float(sum(block["weight"] for block in self.manifest["blocks"]) / (2 * self.manifest["edges"]))

    @property
    def notices(self) -> list[str]:
        """Give the notices from when the input was read."""
        return self.manifest["origin"].get("notices", [])

    @cached_property
    def table_bytes(self) -> int:
        """Estimate the bytes that the node table takes in memory, with the ids. With no table, give 0."""
        file = self.place / store.NODE_TABLE
        if "node_table" not in self.manifest["origin"] or not file.exists():
            return 0
        text = sum(group["utf8"][0] for group in self.manifest["ids"].get("groups", ()) if "utf8" in group)
        return 2 * (8 * self.n_nodes + text) + store.UNPACKING * file.size()

    def node_table(self) -> Any:
        """Read the columns of `--nodes` and each node's side as an Arrow table, or None if there are none."""
        expected = self.manifest["origin"].get("node_table")
        return None if expected is None else store.read_node_table(self.place, expected)

    def id_groups(self) -> Iterator[Ids]:
        """Yield the ids in node order, a group at a time."""
        count = math.ceil(self.n_nodes / store.IDS_PER_GROUP)
        return (store.read_id_group(self.place, self.manifest, index) for index in range(count))

    def check_ids(self) -> None:
        """Raise now, and not when a result is written, if the ids are damaged."""
        for _ in self.id_groups():
            pass

    def ids(self) -> Ids:
        return edges.joined(list(self.id_groups()))

    def ids_in(self, nodes: slice) -> Ids:
        """Give the ids of a run of nodes. Only the groups that hold them are read."""
        if self.manifest["ids"]["kind"] == "range":
            return np.arange(nodes.start, nodes.stop) + self.manifest["ids"]["first"]
        pieces = []
        for group in range(nodes.start // store.IDS_PER_GROUP, (nodes.stop - 1) // store.IDS_PER_GROUP + 1):
            first = group * store.IDS_PER_GROUP
            ids = store.read_id_group(self.place, self.manifest, group)
            pieces.append(ids[max(nodes.start - first, 0) : nodes.stop - first])
        return edges.joined(pieces)

    def ids_of(self, nodes: np.ndarray) -> Ids:
        """Give the ids of the nodes with these numbers. Only one group of ids is held at a time."""
        record = self.manifest["ids"]
        if record["kind"] == "range":
            return nodes.astype(np.int64) + record["first"]
        order = np.argsort(nodes // store.IDS_PER_GROUP, kind="stable")
        groups, places = np.divmod(nodes[order], store.IDS_PER_GROUP)
        found = [
            edges.take(store.read_id_group(self.place, self.manifest, group), places[groups == group])
            for group in np.unique(groups).tolist() or [0]
        ]
        return edges.take(edges.joined(found), np.argsort(order))

    def edge_groups(self) -> Iterator[dict[str, np.ndarray]]:
        """Yield each edge once, a block at a time, as node numbers `first` and `second` and any `weight`."""
        for file in self.blocks:
            block = file.read()
            rows = block.row_numbers()
            columns = {"first": rows, "second": block.indices, "weight": block.weights}
            upper = rows < block.indices
            yield {name: values[upper] for name, values in columns.items() if values is not None}

    @cached_property
    def nodes(self) -> np.ndarray:
        """Give the id of each row, in sorted order."""
        return edges.to_nodes(self.ids(), self.objects)

    def to_scipy(self) -> Any:
        """Load the whole adjacency matrix into memory as SciPy's CSR, which suits a small graph."""
        import scipy.sparse

        return scipy.sparse.vstack(
            [_sparse_block(file, self.n_nodes, None) for file in self.blocks], format="csr"
        )

    def to_dask(self, *, sparse: bool = False) -> Any:
        """Give the symmetric adjacency matrix as a Dask array, with one chunk a row block.

        Parameters
        ----------
        sparse : bool, default False
            Make the chunks arrays of the `sparse` package, on which Dask's `@` and `sum` work. By default
            they are SciPy's CSR, for `map_blocks` and `compute`.
        """
        import dask.array
        import scipy.sparse

        name = f"adjacency-{digest([self.fingerprint, self.place.url, sparse])}"
        empty = scipy.sparse.csr_matrix((0, 0), dtype=np.float32)
        read, meta = (_pydata_block, _as_pydata(empty)) if sparse else (_sparse_block, empty)
        tasks = {
            (name, block.index, 0): (partial(read, block, self.n_nodes, self.owner),) for block in self.blocks
        }
        chunks = (tuple(block.stop - block.start for block in self.blocks), (self.n_nodes,))
        return dask.array.Array(tasks, name, chunks, meta=meta)


def write_store(place: Location, overwrite: bool, write: Callable[[Location, Output], None]) -> Graph:
    """Write a store that is meant to stay. Nothing is read after the commit, so nothing can fail then."""
    with claim(place, store.LAYOUT, overwrite) as output, output.building() as target:
        write(target, output)
        graph = Graph(target)
    graph._describe(place, graph.manifest)
    return graph


def _sparse_block(file: BlockFile, nodes: int, _owner: object) -> Any:
    import scipy.sparse

    block = file.read()
    values = np.ones(len(block.indices), np.float32) if block.weights is None else block.weights
    return scipy.sparse.csr_matrix((values, block.indices.view(np.int32), block.indptr), (block.rows, nodes))


def _as_pydata(matrix: Any) -> Any:
    try:
        import sparse
    except ImportError:
        raise InputError("This needs the `sparse` package. Install spcacd-dask's `search` extra.") from None
    return sparse.COO.from_scipy_sparse(matrix)


def _pydata_block(file: BlockFile, nodes: int, owner: object) -> Any:
    return _as_pydata(_sparse_block(file, nodes, owner))
