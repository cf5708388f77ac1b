"""An ingest builds a store from sources: it plans the shuffle, runs its stages and reports the outcome."""

import logging
from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import islice, pairwise
from typing import TYPE_CHECKING, Any

import dask
import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..engine.budget import Need, require_disk
from ..engine.heap import release_freed
from ..engine.threads import Engine
from ..errors import InputError
from ..notices import collecting, keep, notify
from ..options import named
from ..read import edges
from ..read.edges import Ids, Source
from ..read.ids import SIDE, Doubts, sides_of
from ..read.options import ReadOptions
from ..spelling import either
from ..storage.checkpoint import Checkpoints
from ..storage.location import Location
from . import blocking, store
from .numbering import IdNumbering, Shares, cut_blocks, number_nodes, survey_ids, write_ids
from .shuffle import (
    RECORDS,
    ZEROS,
    ParsedChunk,
    ParsedPart,
    PendingBlock,
    Shuffle,
    build_block,
    deal_chunk,
    parse_part,
    spell_ids,
)
from .tally_files import TallyFile

if TYPE_CHECKING:
    from ..read.nodes.node_table import NodeTable

log = logging.getLogger(__name__)

SMALLEST_CHUNK = 1 << 16  # A chunk has room for at least so many records.
CHUNK_BYTES = 160  # A task needs so many bytes for each record of its chunk.
READ_BYTES = 50_000_000  # A task needs so many bytes for the text that it is reading.
DISK_BYTES = 24  # A record takes this at the peak, when it is dealt both ways and also parsed or stored.
NODE_BYTES = 36  # A fit holds at least so many bytes for each node.
ID_COPIES = 3.5  # Ordering a node table takes so many copies of the ids, with a number for each.
PAIRED = 0.6  # With at most so many edges a node, a graph looks like separate pairs, which have 0.5.
COLLAPSED = 10  # With more rows an edge than this, other columns may be the ends.


def usual_chunk(records: int) -> int:
    return int(np.clip(records / 256, 1 << 21, 1 << 24))


def least_need() -> Need:
    return Need(task=READ_BYTES + CHUNK_BYTES * SMALLEST_CHUNK)


def roomy_need(records: int, has_text_ids: bool) -> Need:
    """Give what an ingest needs for chunks of the usual size. Numeric ids take a quarter of text's room."""
    record_bytes = CHUNK_BYTES if has_text_ids else CHUNK_BYTES / 4
    return Need(task=READ_BYTES + record_bytes * min(usual_chunk(records), records))


def disk_bytes(records: int, is_weighted: bool) -> float:
    return records * DISK_BYTES * (1.7 if is_weighted else 1)


@dataclass
class Ingest:
    """An ingest builds one store. `scratch` must be shared by all workers, as `target` is."""

    engine: Engine
    sources: Sequence[Source]
    options: ReadOptions
    scratch: Location
    checkpoints: Checkpoints
    block_size: int | None = None
    nodes: "NodeTable | None" = None
    bare: bool = False  # See `store.write_block`.

    def __post_init__(self) -> None:
        self.weighted = self.options.weight is not None
        self.sides = self.sources[0].sides
        if any(source.sides != self.sides for source in self.sources):
            raise InputError(
                "The files name different kinds of node. Read them one by one, or give them the same header."
            )

    def run(self, target: Location, signature: str | None, reading: dict[str, Any]) -> None:
        with collecting() as self._notices:
            self._run(target, signature, reading)

    def _run(self, target: Location, signature: str | None, reading: dict[str, Any]) -> None:
        self.shuffle = Shuffle(self.scratch, self._plan(target), self.weighted, self.options, self.bare)
        parsed = self._parse()
        chunks = [chunk for part in parsed for chunk in part.chunks]
        numbering, shares = self._number(chunks)
        counts = self._review(parsed, numbering)
        ids = write_ids(self.engine, numbering, target, self.bare)
        table_checksum = self._describe_nodes(target, numbering)
        dealt = [
            (chunk, chunk_shares) for chunk, chunk_shares in zip(chunks, shares, strict=True) if chunk.records
        ]
        cuts, table, size = self._deal(dealt, numbering)
        numbering.folder.remove()
        release_freed()
        blocks = self._build(target, [chunk.name for chunk, _ in dealt], cuts, table, size)
        kept = int(table[:, 0].sum()) // 2
        distinct = sum(block["nonzeros"] for block in blocks) // 2
        self._check_guess(kept, distinct, int(cuts[-1]))
        repeats = max(kept - distinct * (2 if counts[edges.MIRRORED] else 1), 0)
        floor = self.options.min_weight
        dropped = {
            "self-loops": counts[RECORDS] - counts[ZEROS] - kept,
            "repeated or reversed edges": repeats,
            "zero weights" if floor is None else f"weights not above {floor:g}": counts[ZEROS],
            "bad lines": counts[edges.SKIPPED],
        }
        if comments := counts[edges.COMMENTS] + sum(source.comment_lines for source in self.sources):
            dropped["lines that start as comments do"] = comments
        losses = ", ".join(f"{count:,} {what}" for what, count in dropped.items() if count) or "nothing"
        line = f"Read {self._describe()}: {cuts[-1]:,} nodes, {distinct:,} undirected edges; dropped {losses}"
        line += " (the weights of repeats were added up)" * (self.weighted and repeats > 0)
        notify(line) if any(dropped.values()) else log.info("%s", line)
        origin = store.Origin(
            input=self._describe(),
            dropped=dropped,
            signature=signature,
            notices=self._notices,
            reading=reading,
        )
        if table_checksum is not None:
            origin["node_table"] = table_checksum
        if self.sides:
            origin["sides"] = list(self.sides)
        store.write_manifest(target, blocks, ids, origin)
        self.checkpoints.drop("tallied")  # This goes first, since by now its spills are gone.
        self.checkpoints.clear()
        self.scratch.remove()

    def _check_guess(self, records: int, distinct: int, nodes: int) -> None:
        """Refuse or warn of guessed end columns that give few edges for their rows.

        Two columns that say one thing twice, like an id and its name, give separate pairs many times.
        """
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

    def _describe_nodes(self, target: Location, numbering: IdNumbering) -> int | None:
        """Write the node table, if there is one; returns its checksum. This process holds all of it."""
        if not self.nodes and not self.sides:
            return None
        id_bytes = sum(each.id_bytes for each in numbering.ranges)
        self.engine.budget.require(
            "Ordering the node table", Need(ID_COPIES * (id_bytes + 8 * numbering.nodes))
        )
        ids = numbering.ids(0, numbering.nodes)
        columns: dict[str, Any] = {}
        if self.nodes:
            columns, is_listed = self.nodes.in_order(ids)
            self._warn_of_unlisted(ids, is_listed)
        columns = ({SIDE: sides_of(ids)} if self.sides else {}) | columns
        return store.write_node_table(target, pa.table(columns)) if columns else None

    def _warn_of_unlisted(self, ids: Ids, is_listed: np.ndarray) -> None:
        """Warn of nodes that the table lacks. It may describe only one side of a two-mode graph."""
        assert self.nodes is not None
        if self.sides and is_listed.any():
            sides = sides_of(ids)
            listed_sides = pc.unique(sides.filter(is_listed))
            is_listed = is_listed[pc.is_in(sides, listed_sides).to_numpy(False)]
        if not is_listed.all():
            notify(
                f"{np.count_nonzero(~is_listed):,} of the {len(is_listed):,} nodes are not in the node "
                f"table. Check that its column {self.nodes.id_name!r} has the same ids as the edges, or give "
                f"{named('id_column')}"
            )

    def _describe(self) -> str:
        first = self.sources[0]
        kinds = dict.fromkeys(source.description for source in self.sources)
        first_name = first.file.name if first.file else "the input"
        name = f"{len(self.sources)} files" if self.sources[1:] else first_name
        return f"{name} ({' + '.join(list(kinds)[:3])})"

    def _plan(self, target: Location) -> int:
        """Refuse what cannot fit; returns the records in a chunk."""
        budget = self.engine.budget
        records = sum(source.records for source in self.sources)
        working = sorted((source.working_bytes for source in self.sources), reverse=True)
        self._task_bytes = READ_BYTES + sum(working[: budget.threads]) / budget.threads
        room = budget.spare(Need(task=self._task_bytes)) / budget.threads / 2 / CHUNK_BYTES
        size = int(np.clip(room, SMALLEST_CHUNK, usual_chunk(records)))
        self._task_bytes += CHUNK_BYTES * min(size, max(records or size, SMALLEST_CHUNK))
        budget.require("Reading this input", Need(task=self._task_bytes))
        # One wrong line can declare billions of nodes, which would fill the disk and could never be fitted.
        declared = max(source.declared_nodes for source in self.sources)
        budget.require("Reading this input", Need(rows=NODE_BYTES * declared))
        require_disk(target, disk_bytes(records, self.weighted), "Reading this input")
        for source in (self.sources[0], *self.sources[1:][-1:]):
            if source.file is not None and not source.is_loaded:
                self.engine.require_readable(source.file)
        return size

    def _parse(self) -> list[ParsedPart]:
        """Parse each part of each source and then the node table, unless a checkpoint has them."""
        if "parsed" in self.checkpoints.names():  # The tallies of such a checkpoint have no pages.
            log.warning(
                "Not using the ingest's checkpoint: it is of an earlier release, so that work is redone"
            )
            self.checkpoints.clear()
            self.scratch.remove()
        if saved := self.checkpoints.load("tallied"):
            log.info("Resuming: the input was already parsed")
            return [
                ParsedPart(
                    counts,
                    [
                        ParsedChunk(records, contents, TallyFile(*tally))
                        for records, contents, tally in chunks
                    ],
                )
                for counts, chunks in saved.state
            ]
        self.checkpoints.drop("dealt")  # The new chunks may differ from those that it lists.
        sources = [*self.sources, *([self.nodes.source()] if self.nodes else [])]
        parts = [(part, source.sides) for source in sources for part in source.parts]
        items = [(number, part, sides) for number, (part, sides) in enumerate(parts)]
        if items and dask.is_dask_collection(items[0][1]):
            shuffle = dask.delayed(self.shuffle, traverse=False)
            parsed = self.engine.compute([dask.delayed(parse_part)(item, shuffle) for item in items])
        else:
            parsed = self.engine.collect(parse_part, items, self.shuffle, "Parsing")
        parsed = self._with_one_kind_of_id(parsed)
        self.checkpoints.save("tallied", parsed)
        return parsed

    def _with_one_kind_of_id(self, parsed: Sequence[ParsedPart]) -> list[ParsedPart]:
        """Spell the integer ids as text if some id is text, so that all sort alike."""
        chunks = [chunk for part in parsed for chunk in part.chunks]
        numeric = [chunk for chunk in chunks if not chunk.tally.is_text]
        if len(numeric) in (0, len(chunks)):
            return list(parsed)
        spelt = iter(self.engine.collect(spell_ids, numeric, self.shuffle, "Spelling ids"))
        return [
            ParsedPart(part.counts, [chunk if chunk.tally.is_text else next(spelt) for chunk in part.chunks])
            for part in parsed
        ]

    def _number(self, chunks: list[ParsedChunk]) -> tuple[IdNumbering, list[Shares]]:
        release_freed()
        files = [chunk.tally for chunk in chunks]
        numbering, shares = number_nodes(
            self.engine, self.scratch, self.shuffle.tallies, files, self._task_bytes
        )
        edges.check_node_count(numbering.nodes, "The input")
        return numbering, shares

    def _review(self, parsed: list[ParsedPart], numbering: IdNumbering) -> Counter[str]:
        counts: Counter[str] = Counter()
        for part in parsed:
            counts.update(part.counts)
        remaining = iter(parsed)
        # Text ids get the same review from each source.
        reviewed = self.sources[:2] if numbering.span.is_text else self.sources
        for source in reviewed:
            records = sum(part.counts.get(RECORDS, 0) for part in islice(remaining, len(source.parts)))
            source.review(records, numbering.span)
        notices = [notice for source in self.sources for notice in source.notices]
        if numbering.span.is_text:
            surveys = dict.fromkeys(source.survey for source in reviewed if source.survey)
            notices += survey_ids(self.engine, numbering, [*surveys, Doubts.of])
        if counts[edges.DIRECTED]:
            notices.append("The edges are directed; direction is dropped")
        if counts[edges.WEIGHTS]:
            remedy = either("give --weight and their name", "call read_graph with weight=True or their name")
            notices.append(f"The input's weights are ignored. To use them, {remedy}")
        if counts[edges.CHANGING]:
            notices.append(f"{counts[edges.CHANGING]:,} weights change over time; each edge has its largest")
        if counts[edges.EDGE_LIKE]:
            notices.append(
                f"{counts[edges.EDGE_LIKE]:,} lines that start with # or % were skipped as comments. "
                f"If they are edges, use {named('comments', '')}"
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

    def _deal(
        self, chunks: list[tuple[ParsedChunk, Shares]], numbering: IdNumbering
    ) -> tuple[np.ndarray, np.ndarray, int]:
        """Group the edges by block. Returns the row bounds, each `deal_chunk` report and the block size."""
        if saved := self.checkpoints.load("dealt"):
            log.info("Resuming: the edges were already grouped by block")
            return saved[1]["cuts"], saved[1]["table"], saved[0]
        if not chunks:
            raise self._no_edges()
        budget = self.engine.budget
        cost = sum(each.ends for each in numbering.ranges) + blocking.ROW_COST * numbering.nodes
        size = self.block_size or blocking.fit_block_size(cost, budget, self.weighted)
        cuts = cut_blocks(self.engine, numbering, size)
        # This is for the reports, and the table made of them.
        tables = Need(held=16 * len(chunks) * len(cuts))
        budget.require("Grouping the edges", replace(tables, task=self._task_bytes))
        hub = 2 * min(max(each.most_ends for each in numbering.ranges), numbering.nodes) / budget.threads
        task = blocking.BUILD_BYTES * (1 + self.weighted) * (min(size, cost) + hub)
        budget.require("Building the row blocks", replace(tables, task=task))
        release_freed()
        shared = (self.shuffle, numbering, cuts)
        table = np.stack(self.engine.collect(deal_chunk, chunks, shared, "Grouping edges"))
        if not table[:, 0].any():
            raise self._no_edges()
        self.checkpoints.save("dealt", size, {"cuts": cuts, "table": table})
        (self.scratch / "parsed").remove()
        return cuts, table, size

    def _build(
        self, target: Location, names: list[str], cuts: np.ndarray, table: np.ndarray, size: int
    ) -> list[store.BlockRecord]:
        counts = table[:, 0]
        checksums = table[:, 1]
        firsts = np.cumsum(counts, axis=1, dtype=np.uint32) - counts
        buckets = [
            PendingBlock(i, start, stop, firsts[:, i], counts[:, i], checksums[:, i])
            for i, (start, stop) in enumerate(pairwise(cuts.tolist()))
        ]
        shared = (self.shuffle, names, target, int(cuts[-1]), max(size + size // 4, 1 << 16))
        return self.engine.collect(build_block, buckets, shared, "Writing blocks")
