"""Questions about one node or one community, answered from a result's files without reading them whole."""

import difflib
import re
from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from ..errors import InputError
from ..read import edges
from ..storage.arrays import load_arrays
from ..storage.location import Location
from ..storage.parquet import parquet_reader
from ..storage.pinned import Pinned
from .folder import ResultFolder, damaged

Row = dict[str, Any]
NEAREST, MOST_CANDIDATES = 5, 3000


def _scalar(value: int | str, kind: Any) -> Any:
    """Made without `pa.scalar`, which imports pandas."""
    if isinstance(value, int):
        return edges.to_arrow(np.array([value])).cast(kind)[0]
    data = np.frombuffer(value.encode(errors="replace"), np.uint8)
    return edges.text_from_buffers(np.array([0, len(data)]), data).cast(kind)[0]


def _rows_where(file: Pinned, column: str, values: Sequence[Any], most: int | None = None) -> list[Row]:
    """Only the row groups whose range holds one of the values are read, until there are `most` rows."""
    rows, ordered = list[Row](), sorted(values)
    with parquet_reader(file, damaged) as parquet:
        for number, span in enumerate(parquet.ranges(column)):
            wanted = [value for value in ordered if span is None or span[0] <= value <= span[1]]
            if most and len(rows) >= most:
                break
            if len(wanted) == 1:
                keys = parquet.group(number, [column])[column]
                if pc.any(mask := pc.equal(keys, _scalar(wanted[0], keys.type))).as_py():
                    rows += parquet.group(number).filter(mask).to_pylist()
            elif wanted:
                group = parquet.group(number)
                rows += group.filter(
                    pc.is_in(group[column], pa.array(wanted, group[column].type))
                ).to_pylist()
    return rows


class Lookup:
    def __init__(self, place: Location) -> None:
        self.folder = ResultFolder(place)
        self.summary = self.folder.summary

    @property
    def _memberships(self) -> Pinned:
        return self.folder.file("memberships.parquet")

    @cached_property
    def _communities(self) -> Any:
        return self.folder.table("communities.parquet") if self.summary["format_version"] > 1 else None

    def facts(self, community: int) -> Row:
        if self._communities is None:
            return {"community": community, "size": self.summary["sizes"][community]}
        return dict(self._communities.slice(community, 1).to_pylist()[0])

    def _described(self, rows: list[Row]) -> list[Row]:
        """With the community's name, and the node's columns where they do not clash."""
        known: dict[Any, Row] = {}
        if rows and self.folder.has("nodes.parquet"):
            ids = list({row["node"] for row in rows})
            known = {row["node"]: row for row in _rows_where(self.folder.file("nodes.parquet"), "node", ids)}
        named = bool(self.summary.get("lineage"))
        names = {c: self.facts(c)["name"] for c in {row["community"] for row in rows} - {None} if named}
        return [
            row
            | ({"community_name": names.get(row["community"])} if named else {})
            | known.get(row["node"], {})
            | row
            for row in rows
        ]

    def node(self, text: str) -> list[Row]:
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
        if not rows:
            near = ", ".join(map(repr, self._nearest(text, numeric)))
            raise InputError(
                f"There is no node {text!r} in this result. "
                + (f"The nearest are {near}." if near else "Check its id.")
            )
        return self._described(sorted(rows, key=lambda row: -(row["weight"] or 0)))

    def _nearest(self, text: str, numeric: bool) -> list[Any]:
        """Ids are sorted, so a large result is searched only where this one, in any case, would stand."""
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
            return list(
                values[np.argsort(np.abs(values - float(probes[0])), kind="stable")[:NEAREST]].tolist()
            )
        lower, wanted = pc.utf8_lower(ids), text.lower()
        pieces = (
            list({wanted[at : at + 3] for at in range(max(len(wanted) - 2, 1))})[:24]
            if len(ids) > MOST_CANDIDATES
            else []
        )
        shared = sum(
            (edges.to_numpy(pc.match_substring(lower, piece).cast(pa.int8())) for piece in pieces),
            np.zeros(len(ids)),
        )
        shared -= 0.25 * np.abs(edges.to_numpy(pc.utf8_length(ids)) - len(text))
        candidates = edges.take(ids, np.argsort(-shared, kind="stable")[:MOST_CANDIDATES]).to_pylist()
        spelled: dict[str, list[str]] = {}
        for name in candidates:
            spelled.setdefault(name.lower(), []).append(name)
        return [
            name for key in difflib.get_close_matches(wanted, spelled, NEAREST, 0.4) for name in spelled[key]
        ][:NEAREST]

    def number(self, text: str) -> int:
        """Of a community that is given by its number or, failing that, its name."""
        if re.fullmatch(r"[0-9]{1,18}", text) and int(text) < self.summary["k"]:
            return int(text)
        names = self._communities["name"].to_pylist() if self.summary.get("lineage") else []
        if text in names:
            return int(names.index(text))
        near = "".join(
            f" Or {name!r}?" for name in difflib.get_close_matches(text, list(filter(None, names)), 2)
        )
        raise InputError(
            f"There is no community {text!r}. Give a number from 0 to {self.summary['k'] - 1}.{near}"
        )

    def members(self, community: int, most: int | None = None) -> list[Row]:
        """The most central first, and then by weight."""
        file = (
            self.folder.file("members.parquet") if self.folder.has("members.parquet") else self._memberships
        )
        rows = _rows_where(file, "community", [community], most)
        central = {node: place for place, node in enumerate(self.facts(community).get("central_members", ()))}
        rows.sort(key=lambda row: (central.get(row["node"], len(central)), -row["weight"]))
        return self._described(rows[:most])

    def neighbours(self, community: int) -> list[tuple[int, float]]:
        """The communities that it has most edges to, and their weight."""
        if self.summary["format_version"] > 1:
            arrays = load_arrays(self.folder.file("model.npz"), ["link_first", "link_second", "link_weight"])
            first, second, weight = arrays.values()
            own = (first == community) != (second == community)
            others, weight = (first + second)[own] - community, weight[own]
        else:
            fitted, sizes = (
                load_arrays(self.folder.file("model.npz"), ["connectivity"])["connectivity"],
                np.array(self.summary["sizes"]),
            )
            others = np.flatnonzero((fitted[community] > 0) & (np.arange(len(sizes)) != community))
            weight = (fitted[community] * sizes * sizes[community])[others]
        order = np.argsort(-weight, kind="stable")
        return list(zip(others[order].tolist(), weight[order].tolist(), strict=True))
