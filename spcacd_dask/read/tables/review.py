"""Doubts about an edge list that only the whole of it can raise."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...options import named
from .. import edges
from ..edges import Ids

_INTEGER = r"^-?[0-9]+$"
# What a spreadsheet makes of an integer: 12.0, 1,200 or 1.2E+03.
_REFORMATTED = r"^-?([0-9]+\.0+|[0-9]{1,3}([,.'\p{Zs}][0-9]{3})+|[0-9](\.[0-9]+)?[eE]\+[0-9]+)$"
_PADDED = r"^[\s\p{Zs}\x{feff}\x{200b}]|[\s\p{Zs}\x{200b}]$"
_DASHES = r"^[:=+-]*[=-][:=+-]*$"  # the rule under a table's header, or a mark for a missing value


@dataclass
class Review:
    file: str
    first_row: list[int] | None  # if it is all whole numbers, and so may be counts
    names: list[str]
    suspect: InputError | None = None  # if the first column never repeats in the sample, nor meets the second

    def __call__(self, records: int, ids: Ids) -> list[str]:
        if self.suspect and len(ids) > records:  # so that holds of the whole file
            raise self.suspect
        row, rest = self.first_row or [], records - 1
        readings = [(row[0], row[1]), (row[0], row[-1]), (row[1], row[0])] if row and rest > 2 else []
        for nodes, count in readings:
            enough = len(ids) <= nodes + 2  # the two counts are among the ids
            tight = 2 * len(ids) > nodes or edges.is_text(ids) or ids[-1] == max(row[:2])
            if rest in (count, 2 * count) and enough and tight:
                raise InputError(
                    f"{self.file}: the first line may be an edge, or may count {nodes} nodes and {count} "
                    f"edges. Use {named('header')} to skip it, or {named('header', False)} to read it as "
                    "an edge."
                )
        return self._odd_ids(ids) if edges.is_text(ids) else []

    def _odd_ids(self, ids: Ids) -> list[str]:
        words = ids.filter(pc.invert(pc.match_substring_regex(ids, _INTEGER)))
        among_numbers = len(words) < len(ids)
        if not among_numbers or len(words) > max(len(ids) // 4, 2):
            pattern = f"{_PADDED}|{_DASHES}" + f"|{_REFORMATTED}" * among_numbers
            named = pc.is_in(words, pa.array(self.names, pa.large_string()))
            odd = words.filter(pc.or_(pc.match_substring_regex(words, pattern), named))
            words = pa.concat_arrays([odd, _respelt(words)])
        if not len(words):
            return []
        shown = ", ".join(repr(word[:40]) for word in words[:4].to_pylist())
        numeric = pc.any(pc.match_substring_regex(words, r"^-?[0-9.]+([eE]\+[0-9]+)?$")).as_py()
        return [
            f"{len(words):,} of {len(ids):,} node ids are unlike the rest ({shown}). They were kept as they "
            "are; check for a stray header, a total, or one id spelt in two ways"
            + ". --numeric-ids gives each number one spelling"
            * numeric
        ]


def _respelt(ids: Ids) -> Ids:
    """Ids with accents that are also there with the accents as separate characters."""
    accented = ids.filter(pc.invert(pc.string_is_ascii(ids)))
    apart = pc.utf8_normalize(accented, "NFD")
    return accented.filter(pc.and_(pc.not_equal(apart, accented), pc.is_in(apart, accented)))
