"""A store holds a graph in the Zarr layout that docs/store-format.md specifies.

Zarr describes the arrays. They are written and read here as plain chunks, because Zarr reads a missing
chunk as zeros, and because each chunk is then held to the manifest's checksum as well as to its own.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass
from functools import cache
from string import Template
from typing import Any, NotRequired, TypedDict, cast

import numpy as np

from ..errors import DamagedError, StorageError
from ..options import named
from ..read import edges
from ..read.edges import Ids, IdSpan
from ..storage.arrays import checksum, digest
from ..storage.location import Location
from ..storage.output import WORK, FolderLayout
from ..storage.parquet import ParquetReader
from ..version import __version__

FORMAT_VERSION = 1
SEAL = "zarr.json"
NODE_TABLE = "nodes.parquet"
UNPACKING = 6  # A node table that is in memory and being written again takes so many times its file's size.
IDS_PER_GROUP = 1 << 20
_SOME_LENGTH = 987_654_321  # This and the next are placeholders in an array's metadata.
_SOME_CHUNK = 123_456_789
REMEDY = f"Restore the store from a copy, or ingest the graph again with {named('overwrite')}."


class BlockRecord(TypedDict):
    rows: int
    nonzeros: int
    weight: float
    crc32c: dict[str, int]


GroupRecord = dict[str, list[int]]  # It has the length and checksum of each array of a group of ids.


class IdRecord(TypedDict):
    kind: str  # This is range, integer or text.
    first: NotRequired[int]
    groups: NotRequired[list[GroupRecord]]


class Origin(TypedDict):
    input: str
    dropped: dict[str, int]
    signature: str | None
    notices: NotRequired[list[str]]
    model: NotRequired[dict[str, float]]
    node_table: NotRequired[int]  # This is the table's checksum.
    sides: NotRequired[list[str]]  # These name the sides of a two-mode graph.
    reading: NotRequired[dict[str, Any]]  # The input was read with these options.


class Manifest(TypedDict):
    format_version: int
    written_by: str
    nodes: int
    edges: int
    weighted: bool
    origin: Origin
    ids: IdRecord
    blocks: list[BlockRecord]


def has_manifest(place: Location) -> bool:
    return (place / SEAL).mentions(b'"spcacd"')


LAYOUT = FolderLayout("graph store", SEAL, ("blocks", "nodes", NODE_TABLE), has_manifest)


def is_store(place: Location) -> bool:
    """Tell whether this is a store, whole or not. Its chunks must never be read as edge lists."""
    if not place.is_folder():
        return False
    return any((place / name).exists() for name in (SEAL, f"blocks/0/{SEAL}", f"{WORK}/{LAYOUT.marker}"))


@dataclass(frozen=True)
class Block:
    """A block holds the rows of the adjacency matrix from `offset` on, in CSR form.

    Its `indptr` is int64, its `indices` are uint32, and its `weights` are float32.
    """

    offset: int
    indptr: np.ndarray
    indices: np.ndarray
    weights: np.ndarray | None

    @property
    def rows(self) -> int:
        return len(self.indptr) - 1

    @property
    def span(self) -> slice:
        return slice(self.offset, self.offset + self.rows)

    @property
    def csr(self) -> tuple[np.ndarray, np.ndarray, np.ndarray | None]:
        return self.indptr, self.indices, self.weights

    @property
    def nbytes(self) -> int:
        return sum(array.nbytes for array in self.csr if array is not None)

    def portion(self, start: int, stop: int) -> "Block":
        """Give the rows of the nodes from `start` to `stop`, with no copy of their edges."""
        indptr = self.indptr[start - self.offset : stop - self.offset + 1]
        entries = slice(indptr[0], indptr[-1])
        weights = None if self.weights is None else self.weights[entries]
        return Block(start, indptr - indptr[0], self.indices[entries], weights)

    def row_numbers(self) -> np.ndarray:
        """Give the row of each non-zero."""
        return np.repeat(
            np.arange(self.offset, self.offset + self.rows, dtype=np.uint32), np.diff(self.indptr)
        )


@dataclass(frozen=True)
class BlockFile:
    """A block file says where a block is, and how to tell that it is whole."""

    place: Location
    index: int
    start: int
    stop: int
    nonzeros: int
    checksums: dict[str, int]

    def arrays(self) -> dict[str, tuple[type, int]]:
        shapes = {"indptr": (np.int64, self.stop - self.start + 1), "indices": (np.uint32, self.nonzeros)}
        return shapes | ({"data": (np.float32, self.nonzeros)} if "data" in self.checksums else {})

    def read(self) -> Block:
        found = {name: self.read_array(name) for name in self.arrays()}
        return Block(self.start, found["indptr"], found["indices"], found.get("data"))

    def read_array(self, name: str) -> np.ndarray:
        return _read_chunk(self.place / name, *self.arrays()[name], self.checksums[name])

    def read_spans(self, name: str, spans: list[tuple[int, int]]) -> list[np.ndarray]:
        """Read some runs of an array's items. No checksum covers a part, so only the size is checked."""
        (dtype, length) = self.arrays()[name]
        chunk = self.place / name / "c/0"
        if length:
            _check_size(chunk, chunk.size() if chunk.exists() else None, dtype, length)
        size = np.dtype(dtype).itemsize
        pieces = chunk.read_ranges([(start * size, stop * size) for start, stop in spans])
        return [np.frombuffer(piece, dtype) for piece in pieces]

    def check_sizes(self) -> None:
        for name, (dtype, length) in self.arrays().items():
            chunk = self.place / name / "c/0"
            if length:
                _check_size(chunk, chunk.size() if chunk.exists() else None, dtype, length)


def _check_size(chunk: Location, size: int | None, dtype: type, length: int) -> None:
    expected = length * np.dtype(dtype).itemsize + 4
    if size != expected:
        fault = "is missing" if size is None else f"has {size:,} bytes and should have {expected:,}"
        raise DamagedError(f"The store is damaged: {chunk} {fault}. {REMEDY}")


def _read_chunk(array: Location, dtype: type, length: int, expected: int) -> np.ndarray:
    if not length:
        return np.empty(0, dtype)
    chunk = array / "c/0"
    try:
        raw = chunk.read_array()
    except FileNotFoundError:
        raw = None
    _check_size(chunk, None if raw is None else len(raw), dtype, length)
    assert raw is not None
    if not checksum(raw[:-4]) == int.from_bytes(raw[-4:].tobytes(), "little") == expected:
        raise DamagedError(f"The store is damaged: {chunk} fails its checksum. {REMEDY}")
    return raw[:-4].view(dtype)


def _write_group(place: Location, attributes: dict[str, Any]) -> None:
    group = {"zarr_format": 3, "node_type": "group", "attributes": attributes}
    (place / SEAL).write_json(group)


@cache
def _array_metadata(dtype: np.dtype, fill_value: int) -> Template:
    """Give Zarr's metadata for an array of this type. Asking it for each array would take a millisecond."""
    import zarr
    from zarr.codecs import Crc32cCodec

    files: dict[str, Any] = {}
    zarr.create_array(
        zarr.storage.MemoryStore(files),
        shape=(_SOME_LENGTH,),
        chunks=(_SOME_CHUNK,),
        dtype=dtype,
        fill_value=fill_value,
        compressors=[Crc32cCodec()],
        zarr_format=3,
    )
    text = files[SEAL].to_bytes().decode()
    return Template(text.replace(str(_SOME_LENGTH), "$length").replace(str(_SOME_CHUNK), "$chunk"))


def _write_metadata(place: Location, dtype: np.dtype, length: int, fill_value: int = 0) -> None:
    metadata = _array_metadata(dtype, fill_value).substitute(length=length, chunk=max(length, 1))
    (place / SEAL).write(metadata.encode())


def _write_array(place: Location, values: np.ndarray) -> int:
    """Write an array as one chunk, with its metadata. Returns its checksum."""
    _write_metadata(place, values.dtype, len(values))
    return _write_chunk(place, values)


def _write_chunk(place: Location, values: np.ndarray) -> int:
    """Write an array's one chunk as Zarr would, with no metadata. Returns its checksum."""
    total = checksum(values)
    if len(values):
        with (place / "c/0").writer() as stream:
            stream.write(np.ascontiguousarray(values).view(np.uint8).data)
            stream.write(total.to_bytes(4, "little"))
    return total


def write_block(store: Location, index: int, block: Block, nodes: int, *, bare: bool = False) -> BlockRecord:
    """Write a block's arrays, and return its record for the manifest.

    A `bare` store has only the chunks. It serves one run, which is spared the time that Zarr takes to load.
    """
    write = _write_chunk if bare else _write_array
    place = store / "blocks" / index
    attributes = {"encoding-type": "csr_matrix", "encoding-version": "0.1.0", "shape": [block.rows, nodes]}
    if not bare:
        _write_group(place, attributes)
    checksums = {
        "indptr": write(place / "indptr", block.indptr),
        "indices": write(place / "indices", block.indices.view(np.int32)),
    }
    if block.weights is not None:
        checksums["data"] = write(place / "data", block.weights)
    elif not bare:  # With no chunk, the array reads as all ones.
        _write_metadata(place / "data", np.dtype(np.float32), len(block.indices), fill_value=1)
    weight = len(block.indices) if block.weights is None else block.weights.sum(dtype=np.float64)
    return {"rows": block.rows, "nonzeros": len(block.indices), "weight": float(weight), "crc32c": checksums}


def group_rows(index: int) -> slice:
    """Give the nodes whose ids make up a group. The last group stops short of this."""
    return slice(index * IDS_PER_GROUP, (index + 1) * IDS_PER_GROUP)


def write_id_group(store: Location, index: int, ids: Ids, *, bare: bool = False) -> GroupRecord:
    write = _write_chunk if bare else _write_array
    place = store / "nodes" / index
    _write_group(place, {})
    return {name: [len(values), write(place / name, values)] for name, values in edges.id_arrays(ids).items()}


def record_ids(store: Location, span: IdSpan, write_groups: Callable[[int], list[GroupRecord]]) -> IdRecord:
    """Give the ids' record for the manifest. Unless they are a range, `write_groups(count)` writes them."""
    if span.is_consecutive:
        return {"kind": "range", "first": span.first}
    _write_group(store / "nodes", {})
    groups = write_groups(math.ceil(span.nodes / IDS_PER_GROUP))
    return {"kind": "text" if span.is_text else "integer", "groups": groups}


def write_ids(store: Location, ids: Ids) -> IdRecord:
    """Write sorted ids that this process holds; returns their record for the manifest."""

    def write_groups(count: int) -> list[GroupRecord]:
        return [write_id_group(store, index, ids[group_rows(index)]) for index in range(count)]

    return record_ids(store, IdSpan.of(ids), write_groups)


def read_id_group(store: Location, manifest: Manifest, index: int) -> Ids:
    record = manifest["ids"]
    if record["kind"] == "range":
        start = index * IDS_PER_GROUP
        return np.arange(start, min(start + IDS_PER_GROUP, manifest["nodes"])) + record["first"]
    arrays = {
        name: _read_chunk(store / "nodes" / index / name, np.uint8 if name == "utf8" else np.int64, *shape)
        for name, shape in record["groups"][index].items()
    }
    return edges.ids_of(arrays)


def write_node_table(store: Location, table: Any) -> int:
    """Write what is known of each node besides its id, in node order. Returns the file's checksum."""
    import pyarrow as pa
    import pyarrow.parquet as pq

    sink = pa.BufferOutputStream()
    pq.write_table(table, sink)
    content = sink.getvalue().to_pybytes()
    (store / NODE_TABLE).write(content)
    return checksum(np.frombuffer(content, np.uint8))


def read_node_table(store: Location, expected: int) -> Any:
    import pyarrow as pa

    file = store / NODE_TABLE
    content = file.read() if file.exists() else b""
    if not content or checksum(np.frombuffer(content, np.uint8)) != expected:
        raise DamagedError(f"The store is damaged: {file} is missing or fails its checksum. {REMEDY}")
    return ParquetReader(pa.BufferReader(content)).table()


def write_manifest(store: Location, blocks: list[BlockRecord], ids: IdRecord, origin: Origin) -> None:
    """Seal the store."""
    manifest = {
        "format_version": FORMAT_VERSION,
        "written_by": __version__,
        "nodes": sum(block["rows"] for block in blocks),
        "edges": sum(block["nonzeros"] for block in blocks) // 2,
        "weighted": "data" in blocks[0]["crc32c"],
        "origin": origin,
        "ids": ids,
        "blocks": blocks,
    }
    _write_group(store / "blocks", {})
    _write_group(store, {"spcacd": manifest | {"digest": digest(manifest)}})


def read_manifest(store: Location) -> Manifest:
    if not (store / SEAL).exists():
        raise StorageError(
            f"{store} is an unfinished store: it has no {SEAL}. Run the command that wrote it again."
        )
    group = (store / SEAL).read_json()
    try:
        manifest = dict(group["attributes"]["spcacd"])
        newer = manifest["format_version"] > FORMAT_VERSION
    except (KeyError, TypeError, ValueError):
        raise StorageError(
            f"{store / SEAL} is damaged, or is not of a graph store. Make one with `spcacd ingest`."
        ) from None
    if newer:
        raise StorageError(
            f"{store} has format version {manifest['format_version']}, and this release reads up to "
            f"{FORMAT_VERSION}. Upgrade spcacd-dask."
        )
    if manifest.pop("digest", None) != digest(manifest):
        raise DamagedError(f"The store is damaged: {store / SEAL} fails its checksum. {REMEDY}")
    return cast(Manifest, manifest)
