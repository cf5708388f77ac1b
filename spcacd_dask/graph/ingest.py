"""Building a store from sources: the plan, the three stages of the shuffle, and the report."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from itertools import pairwise
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
import pyarrow as pa

from ..engine.budget import Need, require_disk
from ..engine.heap import release_freed
from ..engine.progress import Progress
from ..engine.threads import Engine
from ..errors import InputError
from ..notices import collecting, keep, notify
from ..read import edges
from ..read.edges import Source
from ..read.ids import SIDE, doubts, sides_of
from ..read.options import ReadOptions
from ..storage.checkpoint import Checkpoints
from ..storage.location import Location
from . import blocking, store
from .numbering import COUNTED_BYTES, IdCounter, Numbering, Tally
from .shuffle import RECORDS, ZEROS, Bucket, Shuffle, build_block, deal_chunk, parse_part, read_tally

if TYPE_CHECKING:
    from ..read.formats.node_table import NodeTable

log = logging.getLogger(__name__)

CHUNK_BYTES = 160  # that a task needs for each record of its chunk
READ_BYTES = 50_000_000  # and for the text it is reading
DISK_BYTES = 24  # for each record, at the peak: dealt both ways, beside the parsed or the stored form
PAIRED = 0.6  # edges a node; a graph of separate pairs has 0.5
COLLAPSED = 10  # rows an edge


@dataclass
class Ingest:
    """One ingest. `scratch` must be shared by all workers, as `target` is."""

    engine: Engine
    sources: Sequence[Source]
    options: ReadOptions
    scratch: Location
    checkpoints: Checkpoints
    block_size: int | None = None
    nodes: "NodeTable | None" = None
    bare: bool = False  # see `store.write_block`

    def __post_init__(self) -> None:
        self.weighted, self.sides = self.options.weight is not None, self.sources[0].sides
        if any(source.sides != self.sides for source in self.sources):
            raise InputError(
                "The files name different kinds of node. Read them one by one, or give them the same header."
            )

    def run(self, target: Location, signature: str | None) -> None:
        with collecting() as self._notices:
            self._run(target, signature)

    def _run(self, target: Location, signature: str | None) -> None:
        self.shuffle = Shuffle(self.scratch, self._plan(target), self.weighted, self.options, self.bare)
        parsed = self._parse()
        tally = self._count(parsed)
        counts = self._review(parsed, tally)
        chunks = [chunk for part in parsed for chunk in part["chunks"] if chunk["records"]]
        ids = store.write_ids(target, tally.ids, bare=self.bare)
        described = self._describe_nodes(target, tally.ids)
        cuts, table, size = self._deal(chunks, tally)
        del tally
        release_freed()
        blocks = self._build(target, [chunk["name"] for chunk in chunks], cuts, table, size)
        kept, distinct = int(table[:, 0].sum()) // 2, sum(block["nonzeros"] for block in blocks) // 2
        self._check_guess(kept, distinct, int(cuts[-1]))
        repeats, floor = (
            max(kept - distinct * (2 if counts[edges.MIRRORED] else 1), 0),
            self.options.min_weight,
        )
        dropped = {
            "self-loops": counts[RECORDS] - counts[ZEROS] - kept,
            "repeated or reversed edges": repeats,
            "zero weights" if floor is None else f"weights not above {floor:g}": counts[ZEROS],
            "bad lines": counts[edges.SKIPPED],
        }
        losses = ", ".join(f"{count:,} {what}" for what, count in dropped.items() if count) or "nothing"
        line = f"Read {self._describe()}: {cuts[-1]:,} nodes, {distinct:,} undirected edges; dropped {losses}"
        line += " (the weights of repeats were added up)" * (self.weighted and repeats > 0)
        notify(line) if any(dropped.values()) else log.info("%s", line)
        origin = store.Origin(
            input=self._describe(), dropped=dropped, signature=signature, notices=self._notices
        )
        if described is not None:
            origin["node_table"] = described
        if self.sides:
            origin["sides"] = list(self.sides)
        store.write_manifest(target, blocks, ids, origin)
        self.checkpoints.drop("parsed")  # first, since by now its spills are gone
        self.checkpoints.clear()
        self.scratch.remove()

    def _check_guess(self, records: int, distinct: int, nodes: int) -> None:
        """Two columns that say one thing twice, like an id and its name, give separate pairs many times."""
        if not (other_ends := self.sources[0].other_ends) or records < 2 * distinct:
            return
        fault = f"{records:,} rows give only {distinct:,} edges among {nodes:,} nodes"
        if 2 < distinct <= PAIRED * nodes and self.nodes is None:
            raise InputError(
                f"In {self._describe()}, {fault}: those columns seem to name one thing twice. Say which "
                f"are the ends of an edge, for example {other_ends}."
            )
        if records > COLLAPSED * distinct:
            notify(f"{fault}. If other columns are the ends, name them, for example {other_ends}")

    def _describe_nodes(self, target: Location, ids: edges.Ids) -> int | None:
        """Write the node table, if there is one; returns its checksum."""
        columns, absent = self.nodes.in_order(ids) if self.nodes else ({}, 0)
        if absent:
            notify(
                f"{absent:,} of the {len(ids):,} nodes are not in the node table. Check that it uses the "
                "same ids as the edges"
            )
        columns = ({SIDE: sides_of(ids)} if self.sides else {}) | columns
        return store.write_node_table(target, pa.table(columns)) if columns else None

    def _describe(self) -> str:
        first, kinds = self.sources[0], dict.fromkeys(source.description for source in self.sources)
        name = (
            f"{len(self.sources)} files"
            if self.sources[1:]
            else first.file.name
            if first.file
            else "the input"
        )
        return f"{name} ({' + '.join(list(kinds)[:3])})"

    def _plan(self, target: Location) -> int:
        """Refuse what cannot fit; returns the records in a chunk."""
        budget, records = self.engine.budget, sum(source.records for source in self.sources)
        held = COUNTED_BYTES * max(source.declared_nodes for source in self.sources)
        working = sorted((source.working_bytes for source in self.sources), reverse=True)
        self._task_bytes = READ_BYTES + sum(working[: budget.threads]) / budget.threads
        room = budget.spare(Need(held, task=self._task_bytes)) / budget.threads / 2 / CHUNK_BYTES
        size = int(np.clip(room, 1 << 16, np.clip(records / 256, 1 << 21, 1 << 24)))
        self._task_bytes += CHUNK_BYTES * min(size, max(records or size, 1 << 16))
        budget.require("Reading this input", Need(held, task=self._task_bytes))
        require_disk(target, records * DISK_BYTES * (1.7 if self.weighted else 1), "Reading this input")
        for source in (self.sources[0], *self.sources[1:][-1:]):
            if source.file is not None and not source.is_loaded:
                self.engine.require_readable(source.file)
        return size

    def _parse(self) -> list[dict[str, Any]]:
        if saved := self.checkpoints.load("parsed"):
            log.info("Resuming: the input was already parsed")
            return list(saved[0])
        sources = [*self.sources, *([self.nodes.source()] if self.nodes else [])]
        owners = [number for number, source in enumerate(sources) for _ in source.parts]
        parts = [part for source in sources for part in source.parts]
        items = [
            (i, part, sources[owner].sides) for i, (part, owner) in enumerate(zip(parts, owners, strict=True))
        ]
        if items and dask.is_dask_collection(items[0][1]):
            shuffle = dask.delayed(self.shuffle, traverse=False)
            results = self.engine.compute([dask.delayed(parse_part)(item, shuffle) for item in items])
        else:
            results = self.engine.collect(parse_part, items, self.shuffle, "Parsing")
        parsed = [result | {"source": owner} for result, owner in zip(results, owners, strict=True)]
        self.checkpoints.save("parsed", parsed)
        return parsed

    def _count(self, parsed: list[dict[str, Any]]) -> Tally:
        release_freed()
        counter = IdCounter()

        def add(_: int, tally: Tally) -> None:
            counter.add(tally)
            self.engine.budget.require("Numbering the nodes", Need(counter.peak_bytes))

        chunks = [chunk for part in parsed for chunk in part["chunks"]]
        self.engine.scan_here(read_tally, chunks, self.shuffle, add)
        release_freed()
        tally = counter.total()
        edges.check_node_count(len(tally.ids), "The input")
        return tally

    def _review(self, parsed: list[dict[str, Any]], tally: Tally) -> Counter[str]:
        counts: Counter[str] = Counter()
        records: Counter[int] = Counter()
        for part in parsed:
            counts.update(part["counts"])
            records[part["source"]] += part["counts"].get(RECORDS, 0)
        notices = [notice for source in self.sources for notice in source.notices]
        for number, source in enumerate(self.sources):
            if number < 2 or not edges.is_text(tally.ids):  # text ids get the same review from each
                notices += source.review(records[number], tally.ids)
        notices += doubts(tally.ids)
        if counts[edges.DIRECTED]:
            notices.append("The edges are directed; direction is dropped")
        if counts[edges.WEIGHTS]:
            notices.append("The input's weights are ignored. To use them, give --weight and their name")
        if counts[edges.CHANGING]:
            notices.append(f"{counts[edges.CHANGING]:,} weights change over time; each edge has its largest")
        if counts[edges.EDGE_LIKE]:
            notices.append(
                f"{counts[edges.EDGE_LIKE]:,} lines that start with # or % were skipped as comments. "
                "If they are edges, use --comments ''"
            )
        keep(notice for source in self.sources for notice in source.told)
        for notice in list(dict.fromkeys(notices))[:12]:
            notify(notice)
        if not counts[RECORDS]:
            raise self._no_edges()
        return counts

    def _no_edges(self) -> InputError:
        return InputError(
            f"There are no edges between distinct nodes in {self._describe()}. Check the input."
        )

    def _deal(self, chunks: list[dict[str, Any]], tally: Tally) -> tuple[np.ndarray, np.ndarray, int]:
        """The blocks' row bounds, what `deal_chunk` returned for each chunk, and the block size."""
        if saved := self.checkpoints.load("dealt"):
            log.info("Resuming: the edges were already grouped by block")
            return saved[1]["cuts"], saved[1]["table"], saved[0]
        budget, nodes = self.engine.budget, len(tally.ids)
        cost = int(tally.counts.sum()) + blocking.ROW_COST * nodes
        size = self.block_size or blocking.fit_block_size(cost, budget, Need(tally.nbytes), self.weighted)
        cuts, numbering = blocking.cut_rows(tally.counts, size), Numbering(tally.ids)
        # It is read at random for every record, so the narrower the better.
        narrow = np.uint8 if len(cuts) <= 256 else np.uint16 if len(cuts) <= 65536 else np.uint32
        block_of = np.repeat(np.arange(len(cuts) - 1, dtype=narrow), np.diff(cuts))
        table = np.zeros((len(chunks), 2, len(cuts) - 1), np.uint32)
        shared = numbering.nbytes + block_of.nbytes
        sent = shared * bool(budget.workers)  # a copy, made for the journey
        held = tally.nbytes + 2 * sent + 2 * table.nbytes
        budget.require("Grouping the edges", Need(held, shared, self._task_bytes, received=2 * shared))
        hub = 2 * min(int(tally.counts.max()), nodes) / budget.threads
        task = blocking.BUILD_BYTES * (1 + self.weighted) * (min(size, cost) + hub)
        budget.require("Building the row blocks", Need(2 * table.nbytes, task=task))
        release_freed()
        with Progress("Grouping edges", len(chunks)) as progress:

            def collect(index: int, result: np.ndarray) -> None:
                table[index] = result
                progress.advance()

            self.engine.each(deal_chunk, chunks, (self.shuffle, numbering, block_of), collect)
        if not table[:, 0].any():
            raise self._no_edges()
        self.checkpoints.save("dealt", size, {"cuts": cuts, "table": table})
        (self.scratch / "parsed").remove()
        return cuts, table, size

    def _build(
        self, target: Location, names: list[str], cuts: np.ndarray, table: np.ndarray, size: int
    ) -> list[store.BlockRecord]:
        counts, checksums = table[:, 0], table[:, 1]
        firsts = np.cumsum(counts, axis=1, dtype=np.uint32) - counts
        buckets = [
            Bucket(i, start, stop, firsts[:, i], counts[:, i], checksums[:, i])
            for i, (start, stop) in enumerate(pairwise(cuts.tolist()))
        ]
        shared = (self.shuffle, names, target, int(cuts[-1]), max(size + size // 4, 1 << 16))
        return self.engine.collect(build_block, buckets, shared, "Writing blocks")
