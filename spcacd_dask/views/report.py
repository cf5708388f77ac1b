"""The report: one HTML page with no script and nothing to fetch."""

from typing import Any

from .plots import PLOTS, WIDTH, Facts
from .svg import Figure, colour, escape, short

METHOD_NAMES = {"cd": "SPCA-CD", "eig": "SPCA-eig"}
_CHOSEN_BY = {"degree-bic": "BIC with the degree-based penalty", "bic": "BIC", "cv": "edge cross-validation"}
_POLICY = "default-src 'none'; style-src 'unsafe-inline'"
_STYLE = """
body{font:15px/1.5 Helvetica,Arial,sans-serif;color:#22272e;max-width:1080px;margin:32px auto;padding:0 20px}
h1{font-size:28px;margin:0}h2{font-size:20px;margin:40px 0 12px;
border-bottom:1px solid #e6e8ec;padding-bottom:6px}
h3{font-size:15px;margin:0 0 4px}p,figcaption,th,small{color:#667085}figcaption{font-size:13px}
.figures{display:grid;grid-template-columns:repeat(auto-fit,minmax(420px,1fr));gap:28px 36px}
figure{margin:0;break-inside:avoid}.wide{grid-column:1/-1}svg{max-width:100%;height:auto}
.facts{display:flex;flex-wrap:wrap;gap:12px;margin:20px 0}.facts div{flex:1;background:#f4f6f8;
padding:10px 14px;border-radius:6px;white-space:nowrap}.facts b{display:block;font-size:22px}
table{border-collapse:collapse;width:100%;font-size:14px}th{font-weight:normal;text-align:left}
td,th{padding:5px 14px 5px 0;border-bottom:1px solid #eef0f3;vertical-align:top;overflow-wrap:break-word}
i{display:inline-block;width:10px;height:10px;border-radius:2px;margin-right:5px}span{white-space:nowrap}
.warning{background:#fff4e0;color:#22272e;padding:10px 14px;border-radius:6px}
"""


def _figure(figure: Figure) -> str:
    wide = ' class="wide"' if figure.width > WIDTH else ""
    caption = f"<figcaption>{escape(figure.caption)}</figcaption>"
    return f"<figure{wide}><h3>{escape(figure.title)}</h3>{figure.svg}{caption}</figure>"


def _table(title: str, note: str, heads: list[str], rows: list[list[str]]) -> str:
    """The cells are markup."""
    body = "".join("<tr>" + "".join(f"<td>{cell}</td>" for cell in row) + "</tr>" for row in rows)
    head = "".join(f"<th>{name}</th>" for name in heads)
    return f"<h2>{title}</h2><p>{note}</p><table><tr>{head}</tr>{body}</table>" if rows else ""


def _tag(community: int, after: str = "") -> str:
    return f'<span><i style="background:{colour(community)}"></i>{int(community)}{after}</span>'


def _name(node: dict[str, Any]) -> str:
    return f"<bdi>{escape(node['name'])}</bdi>"


def _tables(summary: Facts, overview: Facts) -> str:
    members = [
        [_tag(c), f"{size:,}", f"{size - pure:,}", " · ".join(map(_name, top))]
        for c, (size, pure, top) in enumerate(
            zip(summary["sizes"], overview["pure"], overview["top_members"], strict=False)
        )
    ]
    bridges = [
        [
            _name(node),
            short(node["degree"]),
            " &ensp; ".join(_tag(c, f" <small>({w:.0%})</small>") for c, w in node["memberships"]),
        ]
        for node in overview["bridges"]
    ]
    heads = ["Community", "Members", "Shared", "Top members"]
    return _table("Top members", "Ranked by weight in the community times degree.", heads, members) + _table(
        "Bridging nodes",
        "Ranked by degree times the weight outside the node's strongest community.",
        ["Node", "Degree", "Communities (weight)"],
        bridges,
    )


def render_report(summary: Facts, overview: Facts) -> str:
    def figures(*names: str) -> str:
        drawn = (PLOTS[name](summary, overview) for name in names)
        return '<div class="figures">' + "".join(_figure(figure) for figure in drawn if figure) + "</div>"

    options, share = summary["options"], summary["overlapping_nodes"] / summary["nodes"]
    facts = {
        "nodes": f"{summary['nodes']:,}",
        "edges": f"{summary['edges']:,}",
        "communities": summary["k"],
        f"overlapping nodes ({share:.1%})": f"{summary['overlapping_nodes']:,}",
        "unassigned nodes": f"{summary['unassigned_nodes']:,}",
        "threshold λ": f"{summary['lambda']:g}",
    }
    how = f"λ chosen by {_CHOSEN_BY[options['select']]}" if options["select"] else "λ given"
    how += "; K chosen by edge cross-validation" * (options["k"] == "auto" or len(options["k"]) > 1)
    warning = (
        '<p class="warning">No fit was valid: some community has no node of its own. Try a smaller K.</p>'
    )
    return "\n".join(
        [
            '<!DOCTYPE html><html lang="en"><head><meta charset="utf-8">',
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}">',
            '<meta name="viewport" content="width=device-width, initial-scale=1">',
            f"<title>Overlapping communities</title><style>{_STYLE}</style></head><body>",
            "<h1>Overlapping communities</h1>",
            f"<p>{escape(summary['input'])}<br>",
            f"{METHOD_NAMES[summary['method']]}, {escape(options['init'])} start; {how}.</p>",
            "" if summary["valid"] else warning,
            '<div class="facts">'
            + "".join(f"<div><b>{escape(v)}</b>{k}</div>" for k, v in facts.items())
            + "</div>",
            figures("network", "sizes", "overlaps", "connectivity", "convergence"),
            _tables(summary, overview),
            "<h2>Choosing the model</h2>" + figures("cv_k", "cv_lambda", "bic", "paths")
            if summary["cv"] or summary["path"][1:]
            else "",
            f"<p><small>spcacd-dask {escape(summary['version'])}, seed {escape(options['seed'])}.",
            "Method: Arroyo and Levina, <cite>Overlapping community detection in networks via sparse",
            "spectral decomposition</cite>.</small></p>",
            "</body></html>\n",
        ]
    )
