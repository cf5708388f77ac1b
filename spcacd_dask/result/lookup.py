"""This module answers questions about one node or community, without reading a result's files whole."""

import difflib
import re
from collections.abc import Iterator, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..notices import first_few
from ..read import edges
from ..spelling import either
from ..storage.arrays import load_arrays
from ..storage.parquet import parquet_reader
from ..storage.pinned import Pinned
from .choosing import level_number
from .folder import ResultFolder, damaged

if TYPE_CHECKING:
    from ..fit.summary import LevelQuality

Row = dict[str, Any]
NEAREST = 5
MOST_CANDIDATES = 3000


def scalar(value: int | str, kind: Any) -> Any:
    """Make an Arrow scalar without `pa.scalar`, which imports pandas."""
    if isinstance(value, int):
        return edges.to_arrow(np.array([value])).cast(kind)[0]
    data = np.frombuffer(value.encode(errors="replace"), np.uint8)
    return edges.text_from_buffers(np.array([0, len(data)]), data).cast(kind)[0]


def _rows_where(file: Pinned, column: str, values: Sequence[Any], most: int | None = None) -> list[Row]:
    """Give the rows that have one of the values in a column.

    Only the row groups whose range holds one of the values are read, until there are at least `most` rows.
    """
    rows = list[Row]()
    ordered = sorted(values)
    with parquet_reader(file, damaged) as parquet:
        for number, span in enumerate(parquet.ranges(column)):
            wanted = [value for value in ordered if span is None or span[0] <= value <= span[1]]
            if most and len(rows) >= most:
                break
            if len(wanted) == 1:
                keys = parquet.group(number, [column])[column]
                if pc.any(mask := pc.equal(keys, scalar(wanted[0], keys.type))).as_py():
                    rows += parquet.group(number).filter(mask).to_pylist()
            elif wanted:
                group = parquet.group(number)
                rows += group.filter(
                    pc.is_in(group[column], pa.array(wanted, group[column].type))
                ).to_pylist()
    return rows


class Lookup:
    """A lookup answers questions at one level of a result. A community is known here by its id."""

    def __init__(self, folder: ResultFolder, level: Any = 0) -> None:
        self.folder = folder
        self.summary = self.folder.summary
        self.top = len(self.summary.get("levels", ()))
        self.level = level_number(level, self.summary, self.level_quality)
        self._tables: dict[int, Any] = {}

    @cached_property
    def _earlier_format(self) -> Any:
        """Open a result of an earlier format whole, since it does not store its levels' measures."""
        from .stored import Stored

        return Stored(self.folder)

    def level_quality(self) -> "list[LevelQuality]":
        return self.summary.get("level_quality") or self._earlier_format.level_quality

    @property
    def _memberships(self) -> Pinned:
        return self.folder.file("memberships.parquet")

    def table(self, level: int) -> Any:
        """Give the table of the communities, or of the groups at a level above them."""
        if level not in self._tables:
            self._tables[level] = self._read_table(level)
        return self._tables[level]

    def _read_table(self, level: int) -> Any:
        version = self.summary["format_version"]
        sizes = self.summary["sizes"]
        if version == 1:
            return edges.to_table({"community": np.arange(len(sizes)), "size": np.array(sizes)})
        if not level:
            return self.folder.table("communities.parquet")
        return self.folder.groups(level) if version > 2 else self._earlier_format.group_tables[level - 1]

    def _ids(self, level: int) -> np.ndarray:
        return edges.filled(self.table(level)["community"], -1)

    def _groups(self, level: int) -> np.ndarray:
        """Give the id that each of the finest communities has at a level, or -1."""
        return edges.filled(self.table(0)[f"parent_{level}" if level else "community"], -1)

    def facts(self, community: int, level: int | None = None) -> Row:
        level = self.level if level is None else level
        at = int(np.argmax(self._ids(level) == community))
        return dict(self.table(level).slice(at, 1).to_pylist()[0])

    def largest(self, count: int) -> list[Row]:
        order = np.argsort(-edges.filled(self.table(self.level)["size"], 0), kind="stable")
        return list(self.table(self.level).take(edges.to_arrow(order[:count])).to_pylist())

    def parent(self, community: int) -> Row | None:
        if self.level == self.top:
            return None
        parent = int(self._groups(self.level + 1)[np.argmax(self._groups(self.level) == community)])
        return self.facts(parent, self.level + 1) if parent >= 0 else None

    def children(self, community: int) -> list[Row]:
        """Give what a group holds at the level below, the largest first."""
        if not self.level:
            return []
        below = self._groups(self.level - 1)[self._groups(self.level) == community]
        rows = self.table(self.level - 1).filter(
            edges.to_arrow_mask(np.isin(self._ids(self.level - 1), below))
        )
        return sorted(rows.to_pylist(), key=lambda row: -row["size"])

    def grouped(self, rows: list[Row]) -> list[Row]:
        """Bring rows of memberships.parquet to this level, by summing each node's weights within a group."""
        if not self.level:
            return rows
        group_of = dict(zip(self._ids(0).tolist(), self._groups(self.level).tolist(), strict=True))
        by_node: dict[Any, dict[int, Row]] = {}
        for row in rows:
            group = group_of.get(row["community"], -1)
            blank = {name: value for name, value in row.items() if name != "stability"}
            group_row = by_node.setdefault(row["node"], {}).setdefault(
                group, blank | {"community": group, "weight": 0.0}
            )
            group_row["weight"] += row["weight"] or 0
        grouped: list[Row] = []
        for groups in by_node.values():
            ungrouped = groups.pop(-1, {})
            grouped += groups.values() or [ungrouped | {"community": None, "weight": None}]
        return grouped

    def _node_rows(self, nodes: Sequence[Any]) -> dict[Any, Row]:
        """Give these nodes' rows of the node table, by id."""
        if not nodes or not self.folder.has("nodes.parquet"):
            return {}
        return {row["node"]: row for row in _rows_where(self.folder.file("nodes.parquet"), "node", nodes)}

    def with_names(self, nodes: Sequence[Any]) -> list[str]:
        """Give each node's id, and beside it its name if the node table has those."""
        rows = self._node_rows(nodes)
        column = self.summary.get("name_column")
        names = (rows.get(node, {}).get(column or "") for node in nodes)
        return [f"{node} ({name})" if name else str(node) for node, name in zip(nodes, names, strict=True)]

    def _described(self, rows: list[Row]) -> list[Row]:
        """Add to each row its community's name and label, and its node's columns where they do not clash."""
        known = self._node_rows(list({row["node"] for row in rows}))
        titles = {community: self.titles(community) for community in {row["community"] for row in rows}}
        return [row | titles[row["community"]] | known.get(row["node"], {}) | row for row in rows]

    def titles(self, community: int | None) -> Row:
        """Give a community's name and label, as far as the result has such columns."""
        columns = [name for name in ("name", "label") if name in self.table(self.level).column_names]
        facts = {} if community is None else self.facts(community)
        return {f"community_{name}": facts.get(name) for name in columns}

    def is_seed(self, node: Any) -> bool:
        return self.folder.has("seeds.parquet") and bool(
            _rows_where(self.folder.file("seeds.parquet"), "node", [node])
        )

    def occasional(self, node: Any) -> list[Row]:
        """Give the communities that a node joins only in some refits, the most frequent first."""
        if self.level or not self.folder.has("occasional.parquet"):
            return []
        rows = _rows_where(self.folder.file("occasional.parquet"), "node", [node])
        return sorted(rows, key=lambda row: -row["stability"])

    def traits(self, community: int) -> list[Row]:
        """Give the traits that set a community's members apart, the most telling first."""
        if not self.folder.has("traits.parquet"):
            return []
        rows = _rows_where(self.folder.file("traits.parquet"), "community", [community])
        return [row for row in rows if row["level"] == self.level]

    def node(self, text: str) -> list[Row]:
        """Give the rows of the node that has this id or, failing that, this name."""
        with parquet_reader(self._memberships, damaged) as parquet:
            numeric = pa.types.is_integer(parquet.schema.field("node").type)
        is_number = re.fullmatch(r"0|-?[1-9][0-9]{0,18}", text) and abs(int(text)) < 2**63
        rows = (
            []
            if numeric and not is_number
            else _rows_where(self._memberships, "node", [int(text) if numeric else text])
        )
        for side in () if rows else self.summary.get("sides") or ():
            rows += _rows_where(self._memberships, "node", [f"{side}:{text}"])
        if not rows and (named := self._node_named(text)) is not None:
            rows = _rows_where(self._memberships, "node", [named])
        if not rows:
            near = ", ".join(map(repr, self._near_node_names(text) or self._nearest(text, numeric)))
            raise InputError(
                f"There is no node {text!r} in this result. "
                + (f"The nearest are {near}." if near else "Check its id.")
            )
        return self._described(sorted(self.grouped(rows), key=lambda row: -(row["weight"] or 0)))

    def _name_groups(self) -> Iterator[tuple[Any, Any]]:
        """Give the nodes' ids and names, a row group at a time. There are none without a column of names."""
        if (column := self.summary.get("name_column")) is None:
            return
        with parquet_reader(self.folder.file("nodes.parquet"), damaged) as parquet:
            for number in range(len(parquet.group_sizes())):
                group = parquet.group(number, ["node", column])
                yield group["node"], group[column]

    def _node_named(self, text: str) -> Any:
        """Give the id of the one node with this name. Letter case counts only if it tells several apart."""
        found: dict[Any, str] = {}
        for ids, names in self._name_groups():
            is_match = pc.equal(pc.utf8_lower(names), pc.utf8_lower(scalar(text, names.type)))
            found |= zip(ids.filter(is_match).to_pylist(), names.filter(is_match).to_pylist(), strict=True)
        nodes = [node for node, name in found.items() if name == text] or list(found)
        if len(nodes) > 1:
            ids = first_few(list(map(str, nodes)), most=NEAREST, width=60)
            raise InputError(f"{len(nodes):,} nodes are named {text!r}. Give the id of one: {ids}.")
        return nodes[0] if nodes else None

    def _near_node_names(self, text: str) -> list[str]:
        """Give node names that are spelt nearly like the text, among those with its first or last letters."""
        candidates: list[str] = []
        for _, names in self._name_groups():
            has_part = [pc.match_substring(names, part, ignore_case=True) for part in (text[:3], text[-3:])]
            candidates += names.filter(pc.or_(*has_part))[:MOST_CANDIDATES].to_pylist()
            if len(candidates) >= MOST_CANDIDATES:
                break
        return difflib.get_close_matches(text, list(dict.fromkeys(candidates)), NEAREST)

    def _nearest(self, text: str, numeric: bool) -> list[Any]:
        """Give the node ids that are most like the text.

        Ids are sorted, so a large result is searched only where the text would stand in a usual letter case.
        """
        digits = re.sub(r"[^0-9]", "", text.partition(".")[0])[:18]
        probes: list[Any] = (
            [int(digits or 0)] if numeric else [text, text.lower(), text.upper(), text.title()]
        )
        with parquet_reader(self._memberships, damaged) as parquet:
            spans = parquet.ranges("node")
            groups = {sum(span is not None and span[1] < probe for span in spans[:-1]) for probe in probes}
            numbers = sorted(groups) if len(spans) > 8 else range(len(spans))
            ids = pc.unique(pa.concat_tables([parquet.group(number, ["node"]) for number in numbers])["node"])
        if numeric:
            values = edges.to_numpy(ids)
            distances = np.abs(values - float(probes[0]))
            return list(values[np.argsort(distances, kind="stable")[:NEAREST]].tolist())
        lower = pc.utf8_lower(ids)
        wanted = text.lower()
        trigrams = (
            list({wanted[at : at + 3] for at in range(max(len(wanted) - 2, 1))})[:24]
            if len(ids) > MOST_CANDIDATES
            else []
        )
        likeness = sum(
            (edges.to_numpy(pc.match_substring(lower, trigram).cast(pa.int8())) for trigram in trigrams),
            np.zeros(len(ids)),
        )
        likeness -= 0.25 * np.abs(edges.to_numpy(pc.utf8_length(ids)) - len(text))
        candidates = edges.take(ids, np.argsort(-likeness, kind="stable")[:MOST_CANDIDATES]).to_pylist()
        by_lower_case: dict[str, list[str]] = {}
        for name in candidates:
            by_lower_case.setdefault(name.lower(), []).append(name)
        closest = difflib.get_close_matches(wanted, by_lower_case, NEAREST, 0.4)
        return [name for key in closest for name in by_lower_case[key]][:NEAREST]

    def number(self, text: str) -> int:
        """Give the id of the community that the text means: as an id or, failing that, as a name or label."""
        ids = self._ids(self.level)
        if re.fullmatch(r"[0-9]{1,18}", text) and int(text) in ids:
            return int(text)
        if text in self._names():
            return self.named(text)
        remedy = (
            f"Give one that {either('`spcacd show`', 'describe()')} lists"
            if ids.max() >= len(ids)
            else f"Give a number from 0 to {ids.max()}"
        )
        raise InputError(f"There is no community {text!r}. {remedy}.{self._near_names(text)}")

    def named(self, text: str) -> int:
        """Give the id of the community that has this name or, failing that, this label."""
        names = self._names()
        if text not in names:
            raise InputError(
                f"No community is named {text!r}. {either('`spcacd show`', 'describe()')} lists the largest."
                f"{self._near_names(text)}"
            )
        return names[text]

    def _names(self) -> dict[str, int]:
        table = self.table(self.level)
        names = dict[str, int]()
        for column in ("label", "name"):
            if column in table.column_names:  # Of several communities with one label, the largest wins.
                pairs = zip(table[column].to_pylist(), self._ids(self.level).tolist(), strict=True)
                names |= {name: community for name, community in reversed(list(pairs)) if name is not None}
        return names

    def _near_names(self, text: str) -> str:
        return "".join(
            f" Or {name!r}?" for name in difflib.get_close_matches(text, list(self._names())[-5000:], 2)
        )

    def members(self, community: int, most: int | None = None) -> list[Row]:
        """Give a community's members, the most central first and then by weight.

        Reading stops once there are `most` rows. The central members are then looked up by themselves.
        """
        file = (
            self.folder.file("members.parquet") if self.folder.has("members.parquet") else self._memberships
        )
        parts = self._ids(0)[self._groups(self.level) == community].tolist()
        # A group's weights are sums over its parts, and only in node order are those all together.
        rows = self.grouped(_rows_where(self._memberships if parts[1:] else file, "community", parts, most))
        central = {node: place for place, node in enumerate(self.facts(community).get("central_members", ()))}
        if unread := list(central.keys() - {row["node"] for row in rows}):
            further = self.grouped(_rows_where(self._memberships, "node", unread))
            rows += [row for row in further if row["community"] == community]
        rows.sort(key=lambda row: (central.get(row["node"], len(central)), -row["weight"]))
        return self._described(rows[:most])

    def neighbours(self, community: int) -> list[tuple[int, float]]:
        """Give the communities that one has most edges to, with the weights: lower bounds above level 0."""
        model = self.folder.file("model.npz")
        if self.summary["format_version"] > 1:
            links = load_arrays(model, ["link_first", "link_second", "link_weight"])
            groups = self._groups(self.level)
            first = groups[links["link_first"]]
            second = groups[links["link_second"]]
            is_outgoing = ((first == community) != (second == community)) & (np.minimum(first, second) >= 0)
            far_ends = (first + second)[is_outgoing] - community
            weights = np.bincount(far_ends, links["link_weight"][is_outgoing])
        else:
            sizes = np.array(self.summary["sizes"])
            weights = (
                load_arrays(model, ["connectivity"])["connectivity"][community] * sizes * sizes[community]
            )
            weights[community] = 0
        others = np.flatnonzero(weights > 0)
        others = others[np.argsort(-weights[others], kind="stable")]
        return list(zip(others.tolist(), weights[others].tolist(), strict=True))
