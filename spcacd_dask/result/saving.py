"""The last stage of the main job writes a result's data, with tasks in four steps.

Before them, a pass encodes the hashes of the nodes' neighbours.

1. One task drafts the tables of the communities and the groups, while another assembles the model.
2. A pass encodes the memberships.
3. Independent jobs encode the other tables' parts, write the model, and describe the result for the report.
4. A job for each Parquet file copies its parts into it.
"""

import operator
import uuid
from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
import pyarrow as pa

from ..engine.shards import Broadcast, Call, Map, Part, Reduce, Sharded, broadcast
from ..engine.threads import Engine
from ..fit.describing.structure import tell_verdict
from ..fit.measures.groups import GroupTree
from ..fit.run import Given, Run
from ..fit.stages.assemble import (
    Decisions,
    Findings,
    SavedModel,
    TableFacts,
    assemble,
    assemble_model,
    warn_of_lone_nodes,
)
from ..fit.stages.measure import BlockSums
from ..fit.summary import Summary
from ..graph.blocks import RowBlocks
from ..graph.graph import Graph
from ..methods.matrix.basis import Basis
from ..read import edges
from ..storage.location import Location
from ..storage.output import STAGING
from ..storage.parquet_parts import ParquetPart, join_parts, write_part
from . import node_files
from .community_files import encode_communities, spill_drafts
from .hash_file import encode_hashes
from .node_files import CommunityNumbering, NodeFacts, WrittenSlice
from .spilled_tables import SpilledTable
from .views.excerpt import Excerpt, describe_atlas, describe_fit
from .views.overview import PATH_PANELS
from .writing import write_model, write_overview, write_small_tables


class Written(NamedTuple):
    """This record is what the driver hears from the tasks that write a result."""

    summary: Summary
    overview: dict[str, Any]
    checksums: dict[str, int]
    stranded: int
    unreached: int


class _Folders(NamedTuple):
    result: Location
    parts: Location  # The parts of the Parquet files go here.
    spills: Location  # The tables from which those parts are made go here.


class _Drafted(NamedTuple):
    """The task that drafts the tables sends this report to the driver."""

    summary: Summary
    slices: dict[str, list[SpilledTable]]  # The key is the name of the slices' file.
    pile_bounds: list[int]
    largest_columns: np.ndarray  # The report draws the paths of these columns of V.
    checksums: dict[str, int]
    stranded: int
    unreached: int


def _draft_tables(
    facts: TableFacts,
    block_sums: BlockSums,
    tree: GroupTree,
    basis: Basis | None,
    tracked: np.ndarray,
    folders: _Folders,
) -> Part[tuple[CommunityNumbering, Excerpt, np.ndarray | None], _Drafted]:
    sums = block_sums.total()
    outcome, columns, kept_rows = assemble(facts, sums, tree, basis)
    excerpt = Excerpt.of(outcome, tracked)
    numbering = CommunityNumbering(tree.ranks, outcome.community_ids, kept_rows, excerpt.listed)
    report = _Drafted(
        summary=outcome.summary,
        slices=spill_drafts(outcome, folders.spills),
        pile_bounds=node_files.pile_bounds(outcome.column("size"), outcome.n),
        largest_columns=columns[:PATH_PANELS].copy(),
        checksums=write_small_tables(outcome, folders.result),
        stranded=sums.stranded,
        unreached=sums.unreached,
    )
    return Part((numbering, excerpt, outcome.turnover), report)


class _Saving:
    """A saving runs the steps in order, and hands what each one leaves to the next."""

    def __init__(
        self, blocks: RowBlocks, decisions: Decisions, findings: Findings, folders: _Folders
    ) -> None:
        self._blocks = blocks
        self._decisions = decisions
        self._findings = findings
        self._folders = folders
        self._graph = decisions.tables.graph

    def encode_hashes(self) -> list[ParquetPart]:
        features = self._decisions.tables.features
        return encode_hashes(
            self._blocks, self._graph, features.blocks if features else [], self._folders.parts
        )

    def run(self, hash_parts: list[ParquetPart]) -> Written:
        tables, model = self._assemble()
        numbering, excerpt, turnover = tables.rows
        drafted: _Drafted = tables.report
        degrees, slices = self._encode_memberships(numbering, drafted)

        jobs = self._describing_jobs(excerpt, model, drafted, slices)
        jobs |= self._whole_file_jobs(model, degrees, turnover, slices)
        jobs |= self._encoding_jobs(drafted, slices)
        done = self._reports(jobs)
        self._folders.spills.remove()

        overview = done["overview"][0] | {"atlas": done["atlas"][0]}
        parts = {name: done[name] for name in (*drafted.slices, "members.parquet") if name in done}
        parts["memberships.parquet"] = [written.part for written in slices]
        parts["hashes.parquet"] = hash_parts
        if occasional := [written.occasional for written in slices if written.occasional]:
            parts["occasional.parquet"] = occasional
        done |= self._reports(self._joining_jobs(parts))
        checksums = {name: reports[0] for name, reports in done.items() if name not in ("overview", "atlas")}
        checksums |= drafted.checksums
        checksums["overview.json"] = write_overview(overview, self._folders.result / "overview.json")
        return Written(drafted.summary, overview, checksums, drafted.stranded, drafted.unreached)

    def _assemble(self) -> tuple[Part[Any, _Drafted], Sharded[SavedModel]]:
        decisions = self._decisions
        found = self._findings
        basis = found.basis if decisions.tables.reads_rows else None
        tracked = decisions.history.tracked
        tables, model = self._side_by_side(
            [
                Call(_draft_tables, decisions.tables, found.sums, found.tree, basis, tracked, self._folders),
                Map(
                    assemble_model,
                    found.tree,
                    found.links,
                    found.row_sums,
                    decisions.connectivity,
                    decisions.feature_rule,
                    found.background,
                ),
            ]
        )
        return tables, model.rows

    def _encode_memberships(
        self, numbering: Sharded[CommunityNumbering], drafted: _Drafted
    ) -> Part[Sharded[np.ndarray], list[WrittenSlice]]:
        found = self._findings
        passes = self._blocks.slices(is_divisible=False)
        summary = self._decisions.tables.summary
        text_sides: frozenset[str] = frozenset()
        if summary["sides"]:
            text_sides = passes.reduce(node_files.find_text_sides, self._graph, combine=operator.or_)
        facts = NodeFacts(
            graph=self._graph,
            summary=summary,
            text_sides=text_sides,
            pile_bounds=drafted.pile_bounds,
            parts=self._folders.parts,
            spills=self._folders.spills,
        )
        return passes.map_reduce(
            node_files.encode_memberships,
            found.basis,
            found.degrees,
            found.returns,
            broadcast(numbering),
            facts,
        )

    def _describing_jobs(
        self,
        excerpt: Sharded[Excerpt],
        model: Sharded[SavedModel],
        drafted: _Drafted,
        slices: list[WrittenSlice],
    ) -> dict[str, list[Call]]:
        listed = [written.listed for written in slices]
        columns = Broadcast(np.take, self._findings.origin, drafted.largest_columns)
        history = self._decisions.history
        return {
            "atlas": [Reduce(describe_atlas, excerpt, model, self._graph)],
            "overview": [Reduce(describe_fit, excerpt, listed, model, self._graph, history, columns)],
        }

    def _whole_file_jobs(
        self,
        model: Sharded[SavedModel],
        degrees: Sharded[np.ndarray],
        turnover: Sharded[np.ndarray] | None,
        slices: list[WrittenSlice],
    ) -> dict[str, list[Call]]:
        """Give the jobs that each write a whole file, and report its checksum."""
        folder = self._folders.result
        graph = self._graph
        jobs: dict[str, list[Call]] = {}
        if "node_table" in graph.manifest["origin"]:
            nodes = [written.nodes for written in slices]
            jobs["nodes.parquet"] = [Reduce(node_files.write_nodes, graph, nodes, folder / "nodes.parquet")]
        jobs["model.npz"] = [Reduce(write_model, model, degrees, turnover, graph, folder / "model.npz")]
        return jobs

    def _encoding_jobs(self, drafted: _Drafted, slices: list[WrittenSlice]) -> dict[str, list[Call]]:
        """Give the jobs that each write one part of a Parquet file, and report that part."""
        folder = self._folders.parts
        jobs: dict[str, list[Call]] = {}
        for name, drafts in drafted.slices.items():
            jobs[name] = [
                Reduce(encode_communities, draft, self._graph, folder / f"{name}-{number}")
                for number, draft in enumerate(drafts)
            ]
        jobs["members.parquet"] = [
            Reduce(node_files.encode_members, pile, folder / f"members-{number}")
            for number, pile in enumerate(node_files.piles_of(slices, drafted.pile_bounds))
        ]
        return jobs

    def _joining_jobs(self, parts: dict[str, list[ParquetPart]]) -> dict[str, list[Call]]:
        """Give the jobs that each join the parts of one file, and report its checksum."""
        return {
            name: [Reduce(join_parts, self._folders.result / name, file_parts)]
            for name, file_parts in parts.items()
        }

    def _side_by_side(self, calls: Sequence[Call]) -> list[Part]:
        parts: dict[int, Part] = {}
        self._blocks.engine.submit(calls, parts.__setitem__, self._blocks.team)
        return [parts[number] for number in range(len(calls))]

    def _reports(self, jobs: dict[str, list[Call]]) -> dict[str, list[Any]]:
        """Run all the jobs side by side, and give their reports by name. A name with no jobs is left out."""
        parts = iter(self._side_by_side([call for calls in jobs.values() for call in calls]))
        return {name: [next(parts).report for _ in calls] for name, calls in jobs.items() if calls}


def _write_in_one_process(decisions: Decisions, values: tuple[Any, ...], folders: _Folders) -> Written:
    """Run all the steps of saving in one process that has been sent all the findings."""
    engine = Engine.in_task()
    graph = decisions.tables.graph
    handles: list[Any] = [None if value is None else engine.shard(value) for value in values]
    blocks = RowBlocks(engine, graph.blocks, graph.fingerprint)
    saving = _Saving(blocks, decisions, Findings(*handles), folders)
    return saving.run(saving.encode_hashes())


def _write_seeds(seeds: Given, graph: Graph, file: Location) -> int:
    """Write a row for each seed's membership, and give the file's checksum."""
    entries = seeds.basis.fetch().matrix().tocoo()
    names = edges.from_values(seeds.names, pa.large_string()).take(edges.to_arrow(entries.col))
    return write_part(file, [edges.to_table({"node": graph.ids_of(entries.row), "name": names})]).checksum


def write_data(run: Run, decisions: Decisions, findings: Findings, folder: Location) -> Written:
    scratch = run.space.scratch
    work = scratch / f"{STAGING}-writing-{uuid.uuid4().hex}"  # It is removed with the run's other scratch.
    folders = _Folders(result=folder, parts=work / "parts", spills=work / "spills")
    if run.engine.shares(scratch):
        saving = _Saving(run.matrix, decisions, findings, folders)
        hash_parts = saving.encode_hashes()  # This is the last pass that needs the cached blocks.
        run.engine.use_memory(0)
        written = saving.run(hash_parts)
    else:
        run.engine.use_memory(0)
        written = run.engine.gather(_write_in_one_process, decisions, tuple(findings), folders, at=scratch)
    if run.seeds:
        written.checksums["seeds.parquet"] = _write_seeds(run.seeds, run.graph, folder / "seeds.parquet")
    warn_of_lone_nodes(run, written.stranded, written.unreached)
    tell_verdict(written.summary)
    return written
