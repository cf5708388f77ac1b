"""From whatever the user has to a `Graph`: open a store, or ingest into one."""

import logging
import shutil
import tempfile
import weakref
from collections.abc import Callable
from dataclasses import asdict, dataclass, field
from typing import Any

import dask.config

from ..engine.threads import Engine
from ..errors import InputError
from ..inputs.options import ReadOptions
from ..storage.arrays import digest
from ..storage.checkpoint import Checkpoints
from ..storage.location import Location
from ..storage.output import Output, claim
from . import store
from .graph import Graph

log = logging.getLogger(__name__)


@dataclass
class Input:
    """A graph as given, and how to read it. Making one checks all that can be checked at once."""

    given: Any
    options: ReadOptions = field(default_factory=ReadOptions)
    largest_component: bool = False
    block_size: int | None = None

    def __post_init__(self) -> None:
        if self.block_size is not None and self.block_size < 1:
            raise InputError(f"--block-size must be at least 1, not {self.block_size}.")
        items = list(self.given) if isinstance(self.given, list | tuple) else [self.given]
        self.paths = [Location.of(item) for item in items] if all(map(Location.accepts, items)) else []
        self.stored = self.given if isinstance(self.given, Graph) else None
        if stores := [path for path in self.paths if store.is_store(path)]:
            if len(self.paths) > 1:
                raise InputError(f"{stores[0]} is a store, and cannot be merged with other inputs.")
            self.stored = Graph(stores[0])
        if self.stored is not None:
            self.options.allow_only(
                {"weight"} if self.stored.weighted else (), "a store, which is already read"
            )
            if self.block_size is not None:
                raise InputError("--block-size cannot apply to a store, which is already cut. Leave it out.")
            return
        from ..formats.detect import open_files
        from ..formats.objects import open_object

        self.sources = (
            open_files(self.paths, self.options) if self.paths else [open_object(self.given, self.options)]
        )

    @property
    def ready(self) -> Graph | None:
        """The graph, if nothing needs to be written."""
        return None if self.largest_component else self.stored

    def signature(self) -> str | None:
        """Changes whenever the files or the options do. Objects have none, so never resume."""
        if self.stored is not None:
            return digest([self.stored.fingerprint, self.largest_component])
        files = [source.file for source in self.sources if source.file is not None]
        if not files:
            return None
        versions = [(file.url, file.fs.ukey(file.url)) for file in files]
        return digest([versions, asdict(self.options), self.largest_component, self.block_size])

    def write(self, engine: Engine, target: Location, work: Location, checkpoints: Location | None) -> None:
        from .components import write_largest_component
        from .ingest import Ingest

        signature, whole = self.signature(), self.stored
        engine.require_writable(work)
        if whole is None:
            saved = Checkpoints(checkpoints if signature else None, signature)
            first = work / "whole.zarr" if self.largest_component else target
            scratch = work / f"spill-{signature}"
            Ingest(
                engine, self.sources, self.options.weight is not None, scratch, saved, self.block_size
            ).run(first, signature)
            whole = Graph(first)
        if self.largest_component:
            write_largest_component(whole, engine, target, signature)

    def adopt(self, graph: Graph) -> Graph:
        """Give a graph that was just written its Python nodes, if it had any."""
        graph.objects = self.sources[0].objects if self.stored is None else self.stored.objects
        return graph


def ingest_into(given: Input, engine: Engine, place: Location, overwrite: bool) -> Graph:
    """Write a store that is meant to stay."""
    if given.ready is not None:
        raise InputError(f"{given.ready.place} is already a store. Use it as it is, or copy it.")
    with claim(place, store.LAYOUT, overwrite) as output, output.building() as target:
        given.write(engine, target, output.work, output.checkpoints / "ingest")
    return given.adopt(Graph(place))


def graph_for_run(given: Input, engine: Engine, output: Output | None) -> Graph:
    """The graph to fit. Its store, if one must be made, lasts as long as the run or the object."""
    if given.ready is not None:
        engine.require_readable(given.ready.place / store.SEAL)
        return given.ready
    if output is None:
        return given.adopt(temporary_graph(lambda target, work: given.write(engine, target, work, None)))
    place, signature = output.work / "graph.zarr", given.signature()
    if signature and store.has_manifest(place) and Graph(place).manifest["origin"]["signature"] == signature:
        log.info("Resuming: the input was already ingested")
        engine.require_readable(place / store.SEAL)
    else:
        place.remove()
        given.write(engine, place, output.work, output.checkpoints / "ingest")
        (output.checkpoints / "ingested").write(b"")
    return given.adopt(Graph(place))


def temporary_graph(write: Callable[[Location, Location], None]) -> Graph:
    """A graph in a local folder that goes when it does. `write` gets its place, and one to work in."""
    folder = _TemporaryFolder()
    write(folder.place / "graph.zarr", folder.place)
    graph = Graph(folder.place / "graph.zarr")
    graph.owner = folder
    return graph


class _TemporaryFolder:
    """Deleted when the last reference goes. Copies sent to workers own nothing."""

    def __init__(self) -> None:
        path = tempfile.mkdtemp(prefix="spcacd-", dir=dask.config.get("temporary-directory", None))
        self.place = Location.of(path)
        weakref.finalize(self, shutil.rmtree, path, ignore_errors=True)
