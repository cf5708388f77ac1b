"""What the commands print: plain text, in which a name from an input can never act as markup."""

import logging
import shlex
import sys
import textwrap
import time
from typing import TYPE_CHECKING, Any

from ..result.views.sentences import reading
from ..text import one_line

if TYPE_CHECKING:
    from ..fit.summary import Summary
    from ..graph.graph import Graph
    from ..result.lookup import Lookup
    from ..result.status import Status

SHOWN_MEMBERS, SHOWN_NEIGHBOURS = 50, 10
SILENT_SECONDS = 60


class Notices(logging.Handler):
    """Log lines on standard error, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        line = one_line(record.getMessage())
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(line, file=sys.stderr)
        else:
            print(line, file=sys.stderr)


def aligned(rows: dict[str, Any]) -> str:
    width = max(map(len, rows))
    return "\n".join(one_line(f"{name:<{width}}  {value}") for name, value in rows.items())


def _nodes(count: int) -> str:
    return f"{count:,} node" + "s" * (count != 1)


def result_lines(summary: "Summary", place: object) -> str:
    sizes, select = summary["sizes"], summary["options"]["select"]
    listed = ", ".join(f"{size:,}" for size in sizes[:8]) + (f", ... {sizes[-1]:,}" if sizes[8:] else "")
    overlapping, seconds = summary["overlapping_nodes"], summary["seconds"]
    stages = ", ".join(
        f"{stage.replace('_', '-')} {value:.1f}" for stage, value in seconds.items() if value >= 0.05
    )
    facts = aligned(
        {
            "Graph": f"{summary['nodes']:,} nodes, {summary['edges']:,} edges",
            "Communities": f"{summary['k']:,}, of sizes {listed}",
            "Overlapping": f"{_nodes(overlapping)} ({overlapping / summary['nodes']:.1%})",
            "Unassigned": _nodes(summary["unassigned_nodes"]),
            "Lambda": f"{summary['lambda']:g}" + (f", chosen by {select}" if select else ""),
            "Stopped": f"{summary['stop_reason']}, after {summary['iterations']} iterations",
            "Seconds": f"{sum(seconds.values()):.1f}" + (stages and f" ({stages})"),
            "Files": place,
        }
    )
    return facts + "\n\n" + textwrap.fill(one_line(" ".join(reading(summary))), 100)


def store_lines(graph: "Graph") -> str:
    return aligned({"Store": graph.place, "Nodes": f"{graph.n_nodes:,}", "Edges": f"{graph.n_edges:,}"})


def detached_lines(place: object) -> str:
    where = shlex.quote(str(place))
    cancel = f"create the file {shlex.quote(f'{place}/_unfinished/cancel')}"
    return aligned(
        {
            "Submitted": "the job now runs on the cluster",
            "Output": place,
            "To watch": f"spcacd info {where}",
            "To cancel": cancel,
        }
    )


def status_lines(status: "Status") -> str:
    age = max(time.time() - status["updated"], 0)
    silent = status["state"] == "running" and age > SILENT_SECONDS
    lines = {
        "State": status["state"] + ", but silent: its cluster may be gone" * silent,
        "Stage": status["stage"].replace("_", "-"),
        "Progress": status["progress"],
        "Error": status["error"],
        "Updated": f"{age:.0f} s ago",
    }
    return aligned({name: value for name, value in lines.items() if value})


def _cell(value: Any) -> str:
    return "-" if value is None else f"{value:.3g}" if isinstance(value, float) else one_line(value)


def table_lines(rows: list[dict[str, Any]]) -> str:
    cells = [list(map(one_line, rows[0])), *(list(map(_cell, row.values())) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)


def node_lines(lookup: "Lookup", rows: list[dict[str, Any]]) -> str:
    if rows[0]["community"] is None:
        return table_lines(rows) + "\n\nThis node is in no community."
    return table_lines([row | {"community_size": lookup.summary["sizes"][row["community"]]} for row in rows])


def community_lines(lookup: "Lookup", community: int) -> str:
    facts, members = lookup.facts(community), lookup.members(community, SHOWN_MEMBERS)
    facts |= (
        {"central_members": ", ".join(map(str, facts["central_members"]))}
        if "central_members" in facts
        else {}
    )
    parts = [
        aligned(
            {
                name.replace("_", " ").capitalize(): _cell(value)
                for name, value in facts.items()
                if name != "volume"
            }
        )
    ]
    if members:
        more = f"\n... and {facts['size'] - len(members):,} more; --json lists them all" * (
            facts["size"] > len(members)
        )
        parts.append(
            table_lines(
                [
                    {k: v for k, v in row.items() if k not in ("community", "community_name")}
                    for row in members
                ]
            )
            + more
        )
    if neighbours := lookup.neighbours(community)[:SHOWN_NEIGHBOURS]:
        rows = [
            {"neighbouring community": c, "size": lookup.summary["sizes"][c], "edges between": f"{w:,.6g}"}
            for c, w in neighbours
        ]
        parts.append(table_lines(rows))
    return "\n\n".join(parts)
