"""What the commands print: plain text, in which a name from an input can never act as markup."""

import logging
import re
import sys
from typing import Any

Facts = dict[str, Any]


def plain(text: str) -> str:
    """With control characters, and so terminal escapes, written out."""
    return re.sub("[\0-\x09\x0b-\x1f\x7f-\x9f\ud800-\udfff]", lambda found: ascii(found[0])[1:-1], text)


class Notices(logging.Handler):
    """Log lines on standard error, above any progress bar."""

    def emit(self, record: logging.LogRecord) -> None:
        line = plain(record.getMessage())
        if "tqdm" in sys.modules:
            sys.modules["tqdm"].tqdm.write(line, file=sys.stderr)
        else:
            print(line, file=sys.stderr)


def aligned(rows: dict[str, Any]) -> str:
    width = max(map(len, rows))
    return plain("\n".join(f"{name:<{width}}  {value}" for name, value in rows.items()))


def result_lines(summary: Facts, place: object) -> str:
    sizes, select = summary["sizes"], summary["options"]["select"]
    listed = ", ".join(f"{size:,}" for size in sizes[:12]) + (f", ... {sizes[-1]:,}" if sizes[12:] else "")
    overlapping, seconds = summary["overlapping_nodes"], summary["seconds"]
    stages = ", ".join(
        f"{stage.replace('_', '-')} {value:.1f}" for stage, value in seconds.items() if value >= 0.05
    )
    return aligned(
        {
            "Graph": f"{summary['nodes']:,} nodes, {summary['edges']:,} edges",
            "Communities": f"{summary['k']}, of sizes {listed}",
            "Overlapping": f"{overlapping:,} nodes ({overlapping / summary['nodes']:.1%})",
            "Unassigned": f"{summary['unassigned_nodes']:,} nodes",
            "Lambda": f"{summary['lambda']:g}" + (f", chosen by {select}" if select else ""),
            "Stopped": f"{summary['stop_reason']}, after {summary['iterations']} iterations",
            "Seconds": f"{sum(seconds.values()):.1f}" + (stages and f" ({stages})"),
            "Files": place,
        }
    )


def cv_lines(cv: Facts) -> str:
    lines = [f"{'K':>4} {'lambda':>7} {'mean loss':>16} {'std. error':>12} {'of the gap':>12}"]
    for point in cv["table"]:
        numbers = (
            f"{'-' if point[key] is None else format(point[key], ',.2f'):>{width}}"
            for key, width in (("mean", 16), ("se", 12), ("paired_se", 12))
        )
        chosen = (point["k"], point["lambda"]) == (cv["k"], cv["lambda"])
        note = "  <- chosen" * chosen + "  not valid" * (not point["valid"])
        lines.append(f"{point['k']:>4} {point['lambda']:>7g} {' '.join(numbers)}{note}")
    return "\n".join(lines) + "\n"
