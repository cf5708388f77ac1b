"""This module raises the doubts about an edge list that only the whole of it can show."""

from dataclasses import dataclass

import pyarrow as pa
import pyarrow.compute as pc

from ...errors import InputError
from ...options import named
from ..edges import Contains, Ids, IdSpan
from ..ids import IdMatches, with_twins

_INTEGER = r"^-?[0-9]+$"
# A spreadsheet may turn an integer into 12.0, 1,200 or 1.2E+03.
_REFORMATTED = r"^-?([0-9]+\.0+|[0-9]{1,3}([,.'\p{Zs}][0-9]{3})+|[0-9](\.[0-9]+)?[eE]\+[0-9]+)$"
_PADDED = r"^[\s\p{Zs}\x{feff}\x{200b}]|[\s\p{Zs}\x{200b}]$"
_DASHES = r"^[:=+-]*[=-][:=+-]*$"  # This is the rule under a header, or a mark for a missing value.
_NUMERIC = r"^-?[0-9.]+([eE]\+[0-9]+)?$"


@dataclass
class Review:
    file: str
    first_row: list[int] | None  # It is set if the row is all whole numbers, and so may be counts.
    # It is set if, in the sample, the first column never repeats and hardly meets the second.
    suspect: InputError | None = None

    def __call__(self, records: int, ids: IdSpan) -> None:
        if self.suspect and ids.nodes > records:  # The whole file bears out the suspicion.
            raise self.suspect
        row = self.first_row or []
        rest = records - 1
        readings = [(row[0], row[1]), (row[0], row[-1]), (row[1], row[0])] if row and rest > 2 else []
        for nodes, count in readings:
            enough = ids.nodes <= nodes + 2  # The two counts are among the ids.
            tight = 2 * ids.nodes > nodes or ids.is_text or ids.last == max(row[:2])
            if rest in (count, 2 * count) and enough and tight:
                raise InputError(
                    f"{self.file}: the first line may be an edge, or may count {nodes} nodes and {count} "
                    f"edges. Use {named('header')} to skip it, or {named('header', False)} to read it as "
                    "an edge."
                )


@dataclass(frozen=True)
class _Suspects:
    """Suspects are ids that may be strays."""

    matches: IdMatches
    any_numeric: bool

    @classmethod
    def of(cls, ids: Ids) -> "_Suspects":
        return cls(IdMatches.of(ids), bool(pc.any(pc.match_substring_regex(ids, _NUMERIC)).as_py()))

    def __add__(self, later: "_Suspects") -> "_Suspects":
        return _Suspects(self.matches + later.matches, self.any_numeric or later.any_numeric)


@dataclass(frozen=True)
class Strays:
    """Strays are ids unlike the rest. Which suspects count depends on how many ids are integers."""

    nodes: int
    words: _Suspects  # These are the ids that are not integers.
    odd_among_words: _Suspects
    odd_among_numbers: _Suspects
    respelt: _Suspects

    def __add__(self, later: "Strays") -> "Strays":
        return Strays(
            nodes=self.nodes + later.nodes,
            words=self.words + later.words,
            odd_among_words=self.odd_among_words + later.odd_among_words,
            odd_among_numbers=self.odd_among_numbers + later.odd_among_numbers,
            respelt=self.respelt + later.respelt,
        )

    def notices(self) -> list[str]:
        words = self.words.matches.count
        if words == self.nodes:
            strays = self.odd_among_words + self.respelt
        elif words > max(self.nodes // 4, 2):
            strays = self.odd_among_numbers + self.respelt
        else:
            strays = self.words
        if not strays.matches.count:
            return []
        shown = ", ".join(repr(word[:40]) for word in strays.matches.examples)
        return [
            f"{strays.matches.count:,} of {self.nodes:,} node ids are unlike the rest ({shown}). They were "
            "kept as they are; check for a stray header, a total, or one id spelt in two ways"
            + f". {named('numeric_ids')} gives each number one spelling"
            * strays.any_numeric
        ]


@dataclass(frozen=True)
class StraySurvey:
    """This survey looks for strays among an edge list's ids."""

    names: tuple[str, ...]  # These name the ends' columns. A repeated header turns them into ids.

    def __call__(self, ids: Ids, contains: Contains) -> Strays:
        words = ids.filter(pc.invert(pc.match_substring_regex(ids, _INTEGER)))
        odd_among_numbers = self._named_or_matching(words, f"{_PADDED}|{_DASHES}|{_REFORMATTED}")
        odd_among_words = self._named_or_matching(odd_among_numbers, f"{_PADDED}|{_DASHES}")
        return Strays(
            nodes=len(ids),
            words=_Suspects.of(words),
            odd_among_words=_Suspects.of(odd_among_words),
            odd_among_numbers=_Suspects.of(odd_among_numbers),
            respelt=_Suspects.of(_respelt(words, contains)),
        )

    def _named_or_matching(self, words: Ids, pattern: str) -> Ids:
        is_named = pc.is_in(words, pa.array(self.names, pa.large_string()))
        return words.filter(pc.or_(pc.match_substring_regex(words, pattern), is_named))


def _respelt(ids: Ids, contains: Contains) -> Ids:
    """Give the ids with accents that are also there with the accents as separate characters."""
    accented = ids.filter(pc.invert(pc.string_is_ascii(ids)))
    decomposed = pc.utf8_normalize(accented, "NFD")
    differs = pc.and_(pc.not_equal(decomposed, accented), pc.invert(pc.string_is_ascii(decomposed)))
    return with_twins(accented.filter(differs), decomposed.filter(differs), contains)
