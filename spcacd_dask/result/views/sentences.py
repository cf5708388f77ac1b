"""A few plain sentences describe a result, for the terminal, the report and a notebook."""

from statistics import median
from typing import TYPE_CHECKING

from ...options import named
from ...spelling import spelled

if TYPE_CHECKING:
    from ...fit.summary import LevelQuality, Summary

_VERDICTS = (
    (0.5, "well separated"),
    (0.3, "moderately separated"),
    (0.1, "weakly separated"),
    (-1.0, "hardly separated"),
)


def reading(summary: "Summary") -> list[str]:
    k = summary["k"]
    sizes = summary["sizes"]
    structure = summary.get("structure")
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
            f"In {stability['refits']} refit{'s' * (stability['refits'] > 1)}, a community came back "
            f"{stability['communities']:.0%} of the time, and a membership {stability['memberships']:.0%}."
        )
    records = summary.get("level_quality")
    if records and (significant := records[summary.get("level", 0)].get("significant")) is not None:
        lines.append(f"{significant:,} of the {k:,} are significant on held-out edges, with p below 0.05.")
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
    if counts := summary.get("start_labels"):
        advice = " To hold nodes in their communities, give them as seeds." * (counts["overruled"] > 0)
        lines.append(
            f"The fit overruled {counts['overruled']:,} of the start's {counts['labels']:,} labels.{advice}"
        )
    if seeds := summary.get("seeds"):
        lines.append(f"{seeds['nodes']:,} seeds are held in {seeds['communities']:,} named communities.")
    return lines


def comes_back_note(records: "list[LevelQuality]") -> str:
    """Say what the table of levels means by "comes back" and "significant"."""
    if records[0].get("significant") is not None:
        return (
            "Comes back: the mean Jaccard index of a member's group with its best match in a refit. "
            "Significant: p is below 0.05 on the edges that the refits left out."
        )
    if records[0]["stability"] is not None:
        return "Comes back: the share of the memberships that a refit with another seed had too."
    return spelled(
        f"To see how well each level comes back, and what is significant, fit with {named('stability', 5)}."
    )


def level_rows(records: "list[LevelQuality]") -> list[dict[str, str]]:
    """Give the rows of the table of levels, as text."""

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
            "significant": shown(record.get("significant"), ","),
        }
        for record in records
    ]
