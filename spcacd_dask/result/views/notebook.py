"""A notebook shows a result as a few sentences, its levels and its largest communities."""

from ...fit.outcome import Outcome
from .report import render_summary
from .sentences import level_rows
from .shapes import escape

SHOWN_COMMUNITIES = 20
FORMATS = {"community": "", "name": "", "label": "", "size": ",", "stability": ".0%", "p_value": ".1g"}


def _table(caption: str, rows: list[dict[str, str]]) -> str:
    head = "".join(f"<th>{escape(name)}</th>" for name in rows[0])
    lines = ("".join(f"<td><bdi>{escape(cell)}</bdi></td>" for cell in row.values()) for row in rows)
    body = "".join(f"<tr>{line}</tr>" for line in lines)
    # Jupyter would otherwise read the text between two dollar signs as a formula.
    opening = '<table class="tex2jax_ignore mathjax_ignore">'
    return f"{opening}<caption>{caption}</caption><thead><tr>{head}</tr></thead><tbody>{body}</tbody></table>"


def render_notebook(result: Outcome) -> str:
    table = result.community_table.slice(0, SHOWN_COMMUNITIES)
    columns = [name for name in FORMATS if name in table.column_names]
    communities = [
        {name: "" if value is None else format(value, FORMATS[name]) for name, value in row.items()}
        for row in table.select(columns).to_pylist()
    ]
    caption = f"The {len(table)} largest of {result.k:,} at level {result.summary.get('level', 0)}"
    levels = _table("Levels: choose one with .level()", level_rows(result.level_quality))
    return render_summary(result.summary) + levels + _table(f"{caption}: .describe() has all", communities)
