"""This module turns whatever the user has into a `Graph`: it opens a store, or ingests into one."""

import logging
import shutil
import tempfile
import uuid
import weakref
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from pathlib import PurePath
from typing import TYPE_CHECKING, Any

import dask.config
import numpy as np

from ..engine.progress import in_stage
from ..engine.threads import Engine
from ..errors import InputError
from ..options import named
from ..read import edges
from ..read.ids import rewritten
from ..read.options import ReadOptions
from ..storage.apart import require_apart
from ..storage.arrays import digest
from ..storage.checkpoint import Checkpoints
from ..storage.location import Location
from ..storage.output import STAGING, Output
from . import store
from .graph import Graph, write_store

if TYPE_CHECKING:
    from ..read.files import InputFile
    from ..read.nodes.node_table import NodeTable

log = logging.getLogger(__name__)


def paths_of(given: Any) -> list[Location]:
    """List the paths or URLs that an input names. An object names none."""
    items = list(given) if isinstance(given, list | tuple) else [given]
    return [Location.of(item) for item in items] if all(map(Location.accepts, items)) else []


def suffixes_of(path: object) -> str:
    return "".join(suffix for suffix in PurePath(str(path)).suffixes if suffix[1:2].isalpha())


def _as_json(value: Any) -> Any:
    return value.item() if isinstance(value, np.generic) else value


@dataclass
class Input:
    """An input is a graph as given, and how to read it. Making one checks what can be checked at once."""

    given: Any
    options: ReadOptions = field(default_factory=ReadOptions)
    largest_component: bool = False
    block_size: int | None = None
    nodes: Any = None  # This is a table of them, or a list of tables.
    id_column: str | int | None = None
    usual_id_column: str | None = None  # An earlier fit's table had its ids there.
    shares_id_column: bool = False  # If so, `id_column` may be meant for the features instead.

    def __post_init__(self) -> None:
        if self.block_size is not None and self.block_size < 1:
            raise InputError(f"{named('block_size')} must be at least 1, not {self.block_size}.")
        self.paths = paths_of(self.given)
        self.node_table: NodeTable | None = None
        self.stored = self.given if isinstance(self.given, Graph) else None
        if stores := [path for path in self.paths if store.is_store(path)]:
            if len(self.paths) > 1:
                raise InputError(f"{stores[0]} is a store, and cannot be merged with other inputs.")
            self.stored = Graph(stores[0])
        if self.stored is not None:
            self.options.allow_only(
                {"weight"} if self.stored.weighted else (), "a store, which is already read", unread=False
            )
            for name in ("block_size", "nodes", "id_column"):
                if getattr(self, name) is not None:
                    raise InputError(
                        f"{named(name)} cannot apply to a store, which is already made. Leave it out."
                    )
            return
        from ..read.formats.detect import open_files
        from ..read.formats.objects import open_object

        with edges.keeping_above(self.options.min_weight):
            self.sources, beside = (
                open_files(self.paths, self.options)
                if self.paths
                else ([open_object(self.given, self.options)], [])
            )
        if self.nodes is not None or beside:
            self._read_node_tables(beside)
        elif self.id_column is not None:
            raise InputError(
                f"{named('id_column')} applies only with a table of nodes or features. Leave it out."
            )

    def _read_node_tables(self, beside: list["InputFile"]) -> None:
        from ..read.nodes.id_column import IdChoice
        from ..read.nodes.node_table import NodeTables, sample_ids

        ids = sample_ids(self.sources, self.options)
        given = self.nodes if isinstance(self.nodes, list | tuple) else [self.nodes]
        choice = IdChoice(self.id_column, self.usual_id_column, self.shares_id_column or len(given) > 1)
        tables = NodeTables(ids, self.sources[0].sides, self.options.numeric_ids, choice)
        if self.nodes is None:
            self.node_table, notices = tables.beside_the_edges(beside)
            self.sources[0].notices += notices
        else:
            self.node_table = tables.given(given)

    def take_sides(self, sides: list[str] | None) -> None:
        """Name the two sides as an earlier graph did."""
        for source in self.sources if sides and self.stored is None else ():
            if sides and source.sides != tuple(sides[::-1]):
                source.sides = (sides[0], sides[1])

    @property
    def ready(self) -> Graph | None:
        """Give the graph if nothing needs to be written, and otherwise None."""
        return None if self.largest_component else self.stored

    def reading(self) -> dict[str, Any]:
        """Say how the input is read, so that an update can read its own alike. A store says how it was."""
        if self.stored is not None:
            reading = self.stored.manifest["origin"].get("reading", {})
            return reading | {
                "largest_component": self.largest_component or reading.get("largest_component", False)
            }
        reading = {name: _as_json(value) for name, value in self.options.given().items()}
        reading["largest_component"] = self.largest_component
        reading["suffix"] = suffixes_of(self.paths[0]) if self.paths else None
        return reading | ({"id_column": self.node_table.id_name} if self.node_table else {})

    def signature(self) -> str | None:
        """Give a digest that changes whenever the files or the options do.

        Objects have none, and so never resume; nor do files that give no sign of a change.
        """
        if self.stored is not None:
            return digest([self.stored.fingerprint, self.largest_component])
        files = [source.file for source in self.sources]
        if self.node_table:
            files += [file.place for file in self.node_table.files] if self.node_table.files else [None]
        versions = [(str(file), file and file.version()) for file in files]
        if not all(version for _, version in versions):
            return None
        settings = [versions, asdict(self.options), self.largest_component, self.block_size]
        return digest([*settings, self.node_table.id_name] if self.node_table else settings)

    def write(
        self,
        engine: Engine,
        target: Location,
        work: Location,
        checkpoints: Location | None,
        *,
        bare: bool = False,
    ) -> None:
        from .components import write_largest_component
        from .ingest import Ingest

        signature = self.signature()
        whole = self.stored
        engine.require_writable(work)
        if whole is None:
            saved = Checkpoints(checkpoints if signature else None, signature)
            first = work / f"{STAGING}-whole-{uuid.uuid4().hex[:12]}" if self.largest_component else target
            scratch = work / f"spill-{signature or uuid.uuid4().hex}"
            ingest = Ingest(
                engine, self.sources, self.options, scratch, saved, self.block_size, self.node_table, bare
            )
            ingest.run(first, signature, self.reading())
            whole = Graph(first)
            if self.signature() != signature:
                raise InputError(
                    "The input changed while it was being read. Run the command again once it is whole."
                )
        if self.largest_component:
            write_largest_component(whole, engine, target, signature)

    @property
    def lists_nodes(self) -> bool:
        """Tell whether the input has an order of its own, which its user may expect."""
        return self.stored is None and self.sources[0].lists_nodes

    def files(self) -> list[Location]:
        """List the files that workers must be able to read."""
        if self.stored is not None:
            return [self.stored.place / store.SEAL]
        return [source.file for source in self.sources if source.file is not None and not source.is_loaded]

    def all_files(self) -> list[Location]:
        """List all the files that are read, which no output may replace."""
        if self.stored is not None:
            return store.LAYOUT.files(self.stored.place)
        files = [source.file for source in self.sources if source.file is not None]
        files += [path for path in self.paths if not path.is_folder()]
        if self.node_table and self.node_table.files:
            files += [file.place for file in self.node_table.files]
        return files

    def order(self, ids: edges.Ids) -> np.ndarray:
        """Give the positions of a graph's sorted ids, in the order in which the input first names them."""
        first = np.full(len(ids), np.inf)
        seen = 0
        parts = [] if self.stored is not None else [part for source in self.sources for part in source.parts]
        readers = (dask.compute(part)[0] if dask.is_dask_collection(part) else part for part in parts)
        for chunk in (chunk for read in readers for chunk in read(1 << 20)):
            chunk = rewritten(chunk, self.options.numeric_ids, self.sources[0].sides)
            ends = np.column_stack([edges.positions(side, ids) for side in (chunk.sources, chunk.targets)])
            positions = np.append(edges.positions(chunk.nodes, ids), ends.ravel())
            np.minimum.at(first, positions[positions >= 0], seen + np.flatnonzero(positions >= 0))
            seen += len(positions)
            if np.isfinite(first).all():
                break
        return np.argsort(first, kind="stable")

    def adopt(self, graph: Graph) -> Graph:
        """Give a graph that was just written its Python nodes, if it had any."""
        graph.objects = self.sources[0].objects if self.stored is None else self.stored.objects
        return graph


@in_stage("ingest")
def ingest_into(given: Input, engine: Engine, place: Location, overwrite: bool) -> Graph:
    """Write a store that is meant to stay."""
    if given.ready is not None:
        raise InputError(f"{given.ready.place} is already a store. Use it as it is, or copy it.")
    require_apart(store.LAYOUT.files(place), given.all_files())

    def write(target: Location, output: Output) -> None:
        given.write(engine, target, output.work, output.checkpoints / "ingest")

    return given.adopt(write_store(place, overwrite, write))


@in_stage("ingest")
def graph_for_run(given: Input, engine: Engine, output: Output | None) -> Graph:
    """Give the graph to fit. Its store, if one must be made, lasts as long as the run or the object."""
    if given.ready is not None:
        engine.require_readable(given.ready.place / store.SEAL)
        return given.ready
    if output is None:
        return given.adopt(
            temporary_graph(lambda target, work: given.write(engine, target, work, None, bare=True))
        )
    signature = given.signature()
    note = output.checkpoints / "ingested"
    place = output.work / (note.read().decode() if note.exists() else "") if signature else output.work
    if (
        place.name.startswith("graph")
        and store.has_manifest(place)
        and Graph(place).manifest["origin"]["signature"] == signature
    ):
        log.info("Resuming: the input was already ingested")
        engine.require_readable(place / store.SEAL)
        return given.adopt(Graph(place))
    for name in output.work.names():
        if name.startswith("graph"):
            (output.work / name).remove()
    # An earlier run's late tasks cannot reach a new name.
    place = output.work / f"graph-{uuid.uuid4().hex[:12]}.zarr"
    given.write(engine, place, output.work, output.checkpoints / "ingest", bare=True)
    note.write(place.name.encode())
    return given.adopt(Graph(place))


def temporary_graph(write: Callable[[Location, Location], None]) -> Graph:
    """Make a graph in a local folder that goes when it does. `write` gets its place, and one to work in."""
    folder = TemporaryFolder()
    write(folder.place / "graph.zarr", folder.place)
    graph = Graph(folder.place / "graph.zarr")
    graph.owner = folder
    return graph


class TemporaryFolder:
    """This folder is deleted when the last reference goes. Copies sent to workers own nothing."""

    def __init__(self) -> None:
        path = tempfile.mkdtemp(prefix="spcacd-", dir=dask.config.get("temporary-directory", None))
        self.place = Location.of(path)
        weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)

    def __enter__(self) -> Location:
        return self.place

    def __exit__(self, *_: object) -> None:
        shutil.rmtree(self.place.url, ignore_errors=True)
