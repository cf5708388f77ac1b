"""A result in a few plain sentences, for the terminal, the report and a notebook."""

from statistics import median
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from ...fit.summary import LevelQuality, Summary

_VERDICTS = (
    (0.5, "well separated"),
    (0.3, "moderately separated"),
    (0.1, "weakly separated"),
    (-1.0, "hardly separated"),
)


def reading(summary: "Summary") -> list[str]:
    k, sizes, structure = summary["k"], summary["sizes"], summary.get("structure")
    if structure and structure["found_by"] == "none":
        return [
            "No community structure was found beyond what chance gives. Do not read meaning into "
            "these groups."
        ]
    lines = [
        f"{k:,} communit{'ies' if k > 1 else 'y'}, with a median of {median(sizes):,.0f} members; "
        f"{summary['overlapping_nodes'] / summary['nodes']:.0%} of the nodes are in more than one."
    ]
    if quality := summary.get("quality"):
        verdict = next(words for least, words in _VERDICTS if quality["modularity"] >= least)
        lines.append(
            f"They are {verdict}: {quality['inner_edge_share']:.0%} of the edges are inside a community, "
            f"modularity is {quality['modularity']:z.2f}, and the median conductance is "
            f"{quality['median_conductance']:.2f}."
        )
    if (features := summary.get("features")) and features["used"]:
        lines.append(
            f"The features gave {features['share']:.0%} of the evidence, and the edges the rest; neighbours "
            f"share them in {features['directions']} direction{'s' * (features['directions'] > 1)}."
        )
    if stability := summary.get("stability"):
        lines.append(
            f"With {stability['refits']} other seeds, a community came back {stability['communities']:.0%} "
            f"of the time, and a membership {stability['memberships']:.0%}."
        )
    if (events := summary.get("changes")) is not None:
        counted = ", ".join(f"{count:,} {kind}" for kind, count in events.items() if count)
        lines.append(
            f"Since the earlier result: {counted}; see changes.parquet."
            if counted
            else "Every earlier community goes on, and none is new."
        )
    if lineage := summary.get("lineage"):
        changes = {
            "merged": list(lineage["merged"]),
            "split": list(lineage["split"]),
            "lost": lineage["lost"],
        }
        told = [
            f"{len(names)} {what} ({', '.join(name[:40] for name in names[:3])}{', ...' * (len(names) > 3)})"
            for what, names in changes.items()
            if names
        ]
        lines.append(
            f"Of the start's communities: {'; '.join(told)}."
            if told
            else "Every community of the start is still there."
        )
    return lines


def comes_back_note(records: "list[LevelQuality]") -> str:
    """What the table of levels means by "comes back". Earlier releases gave a figure above level 0 too."""
    if any(record["stability"] is not None for record in records[1:]):
        return "Comes back: how alike level 0 is with another seed. Above it, only the grouping was redone."
    if records[0]["stability"] is None:
        return "Comes back was not measured. --stability N measures it for level 0, with N other seeds."
    return "Comes back: how alike level 0 is with another seed. It is not measured above level 0."


def level_rows(records: "list[LevelQuality]") -> list[dict[str, str]]:
    """The table of levels, in words."""

    def shown(value: float | None, form: str) -> str:
        return "-" if value is None else format(value, form)

    return [
        {
            "level": str(record["level"]),
            "count": shown(record["count"], ","),
            "median size": shown(record["median_size"], ",.0f"),
            "modularity": shown(record["modularity"], "z.2f"),
            "edges inside": shown(record["inner_edge_share"], ".0%"),
            "overlapping": shown(record["overlapping_share"], ".0%"),
            "comes back": shown(record["stability"], ".0%"),
            "": "no better than chance" if record["is_chance"] else "",
        }
        for record in records
    ]
