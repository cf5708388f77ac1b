"""The report is one HTML page of bounded size, with nothing to fetch."""

import base64
import hashlib
import json
from importlib.resources import files
from itertools import starmap
from typing import Any

from ...methods.registry import METHODS
from ...spelling import Interface, speaking
from .naming import cut, id_of, label_of, name_of
from .networks import left_out
from .plots import PLOTS, WIDTH, Facts
from .sentences import comes_back_note, level_rows, reading
from .shapes import escape
from .svg import PALETTE, Figure, colour, short

_CHOSEN_BY = {"degree-bic": "BIC with the degree-based penalty", "bic": "BIC", "cv": "edge cross-validation"}
MOST_NOTICES = 40


def _title(method: str) -> str:
    return escape(METHODS.load(method).title if method in METHODS else method)


def _asset(name: str) -> str:
    return (files(__package__) / name).read_text("utf-8")


def _figure(figure: Figure) -> str:
    wide = ' class="wide"' if figure.width > WIDTH else ""
    caption = f"<figcaption>{escape(figure.caption)}</figcaption>"
    return f"<figure{wide}><h3>{escape(figure.title)}</h3>{figure.svg}{caption}</figure>"


def _table(title: str, note: str, heads: list[str], rows: list[list[str]]) -> str:
    """Give a table under its heading, or nothing if it has no rows. The caller must escape all text."""
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    head = "".join(f"<th>{name}</th>" for name in heads)
    return f"<h2>{title}</h2><p>{note}</p><table><tr>{head}</tr>{body}</table>" if rows else ""


def _tag(overview: Facts, community: int, after: str = "") -> str:
    swatch = f'<i style="background:{colour(community)}"></i>'
    return f"<span>{swatch}{escape(id_of(overview, community))}{after}</span>"


def _name(node: dict[str, Any]) -> str:
    return f"<bdi>{escape(name_of(node))}</bdi>"


def _top_members(summary: Facts, overview: Facts) -> str:
    members = [
        [
            _tag(overview, community, f" <bdi>{escape(label_of(overview, community))}</bdi>"),
            f"{size:,}",
            f"{size - pure:,}",
            " · ".join(map(_name, top)),
        ]
        for community, (size, pure, top) in enumerate(
            zip(summary["sizes"], overview["pure"], overview["top_members"], strict=False)
        )
    ]
    heads = ["Community", "Members", "Shared", "Top members"]
    note = f"The most central members of the {len(members)} largest of {summary['k']:,} communities."
    return _table("Top members", note, heads, members)


def _bridges(summary: Facts, overview: Facts) -> str:
    explorer = overview.get("explorer", {})
    places = explorer.get("bridges")
    table = explorer.get("communities", {})

    def membership(community: int, weight: float) -> str:
        words = [table[key][community] for key in ("name", "label") if community < len(table.get(key, ()))]
        label = escape(cut(next(filter(None, words), ""), 40))
        return _tag(overview, community, f" <bdi>{label}</bdi> <small>({weight:.0%})</small>")

    rows = [
        [
            f'<button data-node="{places[at]}">{_name(node)}</button>' if places else _name(node),
            short(node["degree"]),
            " &ensp; ".join(starmap(membership, sorted(node["memberships"], key=lambda pair: -pair[1])))
            + left_out(node),
        ]
        for at, node in enumerate(overview["bridges"])
    ]
    note = (
        f"The first {len(rows)} of {summary['overlapping_nodes']:,} overlapping nodes, ranked by degree "
        "times the weight outside the node's strongest community. spcacd show --bridges lists the others."
    )
    heads = ["Node", "Degree", "Communities (weight)"]
    return f'<div id="bridges">{_table("Bridging nodes", note, heads, rows)}</div>'


def _cv_table(cv: Facts) -> str:
    def row(point: Facts) -> list[str]:
        numbers = ["-" if point[key] is None else f"{point[key]:,.2f}" for key in ("mean", "se", "paired_se")]
        chosen = (point["k"], point["lambda"]) == (cv["k"], cv["lambda"])
        return [
            str(point["k"]),
            f"{point['lambda']:g}",
            *numbers,
            "<b>chosen</b> " * chosen + "not valid" * (not point["valid"]),
        ]

    heads = ["K", "λ", "Mean loss", "Standard error", "Of the gap", ""]
    points = sorted(cv["table"], key=lambda point: (point["mean"] is None, point["mean"]))[:400]
    note = f"The held-out loss at {len(points)} of {len(cv['table'])} points, the lowest first."
    return _table("Cross-validation", note, heads, list(map(row, points)))


def _notices(summary: Facts) -> str:
    notices = list(summary.get("notices", ()))
    if "notices" not in summary and not summary["valid"]:
        notices = ["No fit was valid: some community has no node of its own. Try a smaller K"]
    items = [f"<li>{escape(notice[:2000])}</li>" for notice in notices[:MOST_NOTICES]]
    unlisted = len(notices) - MOST_NOTICES
    items += [f"<li>... and {unlisted} more, in summary.json</li>"] * (unlisted > 0)
    return f'<div class="warning" id="notices"><ul>{"".join(items)}</ul></div>' if items else ""


def render_summary(summary: Any) -> str:
    """Give the notices and the summary's sentences as HTML, for a notebook and the top of the report."""
    return _notices(summary) + f'<p class="reading">{escape(" ".join(reading(summary)))}</p>'


def _map(overview: Facts) -> str:
    if "atlas" not in overview:
        return ""
    return (
        '<figure id="map"><h3>The map</h3><p id="trail"></p><svg viewBox="0 0 1040 560" width="1040"></svg>'
        "<figcaption>Area follows a group's size, and lines are the strongest links. Click a group to go "
        "down into it. L2:5 is group 5 of level 2. A bare number, here and below, is a community of level 0."
        "</figcaption></figure>"
    )


def _levels(summary: Facts) -> str:
    records = summary.get("level_quality")
    if not records:
        return ""
    rows = level_rows(records)
    heads = [name.capitalize() for name in rows[0]]
    cells = [[f"<button>{level}</button>", *map(escape, rest)] for level, *rest in map(dict.values, rows)]
    note = f"Level 0 is the finest. Choose one to see it on the map. {comes_back_note(records)}"
    return f'<div id="levels">{_table("Levels", note, heads, cells)}</div>'


def _explorer(summary: Facts, overview: Facts) -> str:
    """Give the search box and its data, which the script puts on the page as text, never as markup."""
    data = overview.get("explorer") or _explorer_of_format_1(summary, overview)
    data = data | {
        "k": summary["k"],
        "total": summary["nodes"],
        "palette": PALETTE,
        "atlas": overview.get("atlas"),
        "ids": overview["ids"] if overview.get("has_permanent_ids") else None,
    }
    text = json.dumps(data, separators=(",", ":")).replace("<", "\\u003c")
    return (
        '<h2>Find a node or a community</h2><input id="search" type="search" aria-label="Search" '
        'placeholder="A node\'s id or name, or a community\'s number or name"><p id="coverage"></p><div '
        'id="matches"></div>'
        '<div id="chosen"></div><div class="scroll"><table id="communities"></table></div>'
        f'<script type="application/json" id="data">{text}</script>'
    )


def _explorer_of_format_1(summary: Facts, overview: Facts) -> dict[str, Any]:
    """Give the explorer's data for a result of format 1, from the few nodes that its overview names."""
    named = [
        *(node for top in overview["top_members"] for node in top),
        *overview["bridges"],
        *overview.get("network", {}).get("nodes", ()),
    ]
    nodes = {node["name"]: [node["name"], node["degree"], node["memberships"]] for node in named}
    places = {name: i for i, name in enumerate(nodes)}
    count = len(overview["pure"])
    return {
        "communities": {
            "size": summary["sizes"][:count],
            "pure_members": overview["pure"],
            "neighbours": [[]] * count,
        },
        "central": [[places[node["name"]] for node in top] for top in overview["top_members"]],
        "nodes": list(nodes.values()),
        "columns": {},
    }


@speaking(Interface.COMMAND_LINE)
def render_report(summary: Facts, overview: Facts) -> str:
    """Give the page. Its advice is for the command line, so that it is the same whoever asked for it."""
    script = "".join(map(_asset, ("explorer.js", "atlas.js", "ego.js")))
    signature = base64.b64encode(hashlib.sha256(script.encode()).digest()).decode()
    policy = f"default-src 'none'; style-src 'unsafe-inline'; script-src 'sha256-{signature}'"

    def figures(*names: str) -> str:
        drawn = (PLOTS[name](summary, overview) for name in names)
        return '<div class="figures">' + "".join(_figure(figure) for figure in drawn if figure) + "</div>"

    options = summary["options"]
    share = summary["overlapping_nodes"] / summary["nodes"]
    facts = {
        "nodes": f"{summary['nodes']:,}",
        "edges": f"{summary['edges']:,}",
        "communities": f"{summary['k']:,}",
        f"overlapping nodes ({share:.1%})": f"{summary['overlapping_nodes']:,}",
        "unassigned nodes": f"{summary['unassigned_nodes']:,}",
        "threshold λ": f"{summary['lambda']:g}",
    }
    how = f"λ chosen by {_CHOSEN_BY[options['select']]}" if options["select"] else "λ fixed"
    how += "; K chosen by edge cross-validation" * (options["k"] == "auto" or len(options["k"] or ()) > 1)
    return "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{policy}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>Overlapping communities</title><style>{_asset('report.css')}</style></head><body>",
            "<h1>Overlapping communities</h1>",
            f"<p>{escape(summary['input'])}<br>",
            f"{_title(summary['method'])}, {escape(summary.get('start', options['init']))} start; {how}.</p>",
            render_summary(summary),
            '<div class="facts">'
            + "".join(f"<div><b>{escape(v)}</b>{k}</div>" for k, v in facts.items())
            + "</div>",
            _map(overview),
            _explorer(summary, overview),
            _bridges(summary, overview),
            _levels(summary),
            figures("network") if "network" in overview or "atlas" not in overview else "",
            "<h2>The largest communities</h2>" + figures("sizes", "overlaps", "connectivity", "convergence"),
            _top_members(summary, overview),
            "<h2>Choosing the model</h2>" + figures("cv_k", "cv_lambda", "bic", "paths")
            if summary["cv"] or summary["path"][1:]
            else "",
            _cv_table(summary["cv"]) if summary["cv"] else "",
            f"<p><small>spcacd-dask {escape(summary['version'])}, seed {escape(options['seed'])}.",
            "Method: Arroyo and Levina, <cite>Overlapping community detection in networks via sparse",
            "spectral decomposition</cite>.</small></p>",
            f"<script>{script}</script></body></html>\n",
        ]
    )
