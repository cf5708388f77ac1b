"""The commands print plain text, in which a name from an input can never act as markup."""

import json
import logging
import math
import shlex
import sys
import textwrap
import time
from typing import TYPE_CHECKING, Any

from ..engine.tracking import show_seconds
from ..result.summary_json import summary_json
from ..result.views.sentences import comes_back_note, level_rows, reading
from ..text import one_line
from . import events
from .advice import overlap_advice

if TYPE_CHECKING:
    from ..fit.summary import LevelQuality, Summary
    from ..graph.graph import Graph
    from ..result.status import Status

PICKING = (
    "\nPick the level whose count suits your question, or --level modularity for the best separated:\n"
    "show, export, score and assign take --level L."
)
SILENT_SECONDS = 60


class Notices(logging.Handler):
    """This handler writes log lines to standard error, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        line = one_line(record.getMessage())
        if events.emit("notice" if record.levelno >= logging.WARNING else "message", text=line):
            return
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(line, file=sys.stderr)
        else:
            print(line, file=sys.stderr)


def aligned(rows: dict[str, Any]) -> str:
    width = max(map(len, rows))
    return "\n".join(one_line(f"{name:<{width}}  {value}") for name, value in rows.items())


def _finite(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _finite(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return list(map(_finite, value))
    return None if isinstance(value, float) and not math.isfinite(value) else value


def json_lines(value: Any) -> str:
    """Give a value as indented JSON. JSON has no infinity and no NaN, so those become null."""
    return json.dumps(_finite(value), indent=1, default=str, allow_nan=False)


def summary_lines(summary: "Summary") -> str:
    """Give the summary of a fit as JSON, in the way of `json_lines`."""
    return summary_json(summary, json_lines)


def _nodes(count: int) -> str:
    return f"{count:,} node" + "s" * (count != 1)


def result_lines(summary: "Summary", place: object) -> str:
    sizes = summary["sizes"]
    select = summary["options"]["select"]
    listed = ", ".join(f"{size:,}" for size in sizes[:8]) + (f", ... {sizes[-1]:,}" if len(sizes) > 8 else "")
    overlapping = summary["overlapping_nodes"]
    seconds = summary["seconds"]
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
    parts = [facts, textwrap.fill(one_line(" ".join(reading(summary))), 100)]
    if summary["k"] > 1:
        parts.append(textwrap.fill(overlap_advice(summary), 120, break_on_hyphens=False))
    if records := summary.get("level_quality"):
        parts.append(level_lines(records))
    return "\n\n".join(parts)


def store_lines(graph: "Graph") -> str:
    return aligned({"Store": graph.place, "Nodes": f"{graph.n_nodes:,}", "Edges": f"{graph.n_edges:,}"})


def detached_lines(place: object) -> str:
    where = shlex.quote(str(place))
    return aligned(
        {
            "Submitted": "the job now runs on the cluster",
            "Output": place,
            "To watch": f"spcacd info {where}",
            "To wait": f"spcacd wait {where}",
            "To cancel": f"spcacd cancel {where}",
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
    if "share" in status:
        lines["Stage"] += f", {status['stage_number']} of {status['stages']}; {status['share']:.0%} done"
        is_moving = status["state"] == "running" and not silent
        lines["Stage"] += f", about {show_seconds(status['seconds_left'])} left" * is_moving
    return aligned({name: value for name, value in lines.items() if value})


def cell(value: Any) -> str:
    return "-" if value is None else f"{value:.3g}" if isinstance(value, float) else one_line(value)


def more(count: int, remedy: str = "") -> str:
    return f"\n... and {count:,} more{remedy}" if count > 0 else ""


def table_lines(rows: list[dict[str, Any]]) -> str:
    cells = [list(map(one_line, rows[0])), *(list(map(cell, row.values())) for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, line, widths)).rstrip() for line in cells)


def level_lines(records: "list[LevelQuality]") -> str:
    lines = table_lines(level_rows(records))
    return f"{lines}{PICKING}\n{textwrap.fill(comes_back_note(records), 100)}" if records[1:] else lines
