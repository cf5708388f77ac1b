"""Matplotlib draws a figure as PNG or PDF, from the same shapes that make up the SVG."""

import io
import math
from collections.abc import Callable, Sequence
from typing import Any

from ...errors import InputError
from .shapes import FONT_SIZE, FONTS, INK, SvgElement

DOTS_AN_INCH = 216  # A figure's unit is a point, so a PNG has three pixels for each.
ALIGNMENTS = {"start": "left", "middle": "center", "end": "right"}


def render(shapes: Sequence[SvgElement], width: float, height: float, format: str) -> bytes:
    try:
        import matplotlib.style
        from matplotlib.figure import Figure
    except ImportError:
        raise InputError(
            f'A {format.upper()} needs Matplotlib. Install it with: pip install "matplotlib>=3.9" (the '
            "`paper` extra). Or end the name with .svg."
        ) from None
    # Users' text must not be read as TeX. Type 42 keeps it searchable in a PDF, as journals ask.
    settings = {"text.parse_math": False, "pdf.fonttype": 42, "font.family": _installed_fonts()}
    with matplotlib.style.context(["default", settings]):
        figure = Figure(figsize=(width / 72, height / 72))
        axes = figure.add_axes((0, 0, 1, 1), xlim=(0, width), ylim=(height, 0))
        axes.set_axis_off()
        for layer, shape in enumerate(shapes):
            _DRAWERS[shape.tag](axes, shape).set_zorder(layer)
        file = io.BytesIO()
        figure.savefig(file, format=format, dpi=DOTS_AN_INCH)
    return file.getvalue()


def _installed_fonts() -> list[str]:
    """Give the SVG's fonts and those of the same widths, and then Matplotlib's own for what they lack."""
    from matplotlib.font_manager import fontManager

    installed = set(fontManager.get_font_names())
    return [*(name for name in (*FONTS, "Liberation Sans") if name in installed), "DejaVu Sans"]


def _paint(shape: SvgElement) -> dict[str, Any]:
    from matplotlib.colors import to_rgba

    def colour(part: str, default: str) -> Any:
        name = shape.attributes.get(part, default)
        return name if name == "none" else to_rgba(name, shape.attributes.get(f"{part}_opacity", 1))

    return {
        "facecolor": colour("fill", INK),
        "edgecolor": colour("stroke", "none"),
        "linewidth": shape.attributes.get("stroke_width", 1),
        "linestyle": "dashed" if "stroke_dasharray" in shape.attributes else "solid",
    }


def _rect(axes: Any, shape: SvgElement) -> Any:
    from matplotlib.patches import Rectangle

    attributes = shape.attributes
    corner = (attributes["x"], attributes["y"])
    return axes.add_artist(Rectangle(corner, attributes["width"], attributes["height"], **_paint(shape)))


def _circle(axes: Any, shape: SvgElement) -> Any:
    from matplotlib.patches import Circle

    attributes = shape.attributes
    return axes.add_artist(Circle((attributes["cx"], attributes["cy"]), attributes["r"], **_paint(shape)))


def _path(axes: Any, shape: SvgElement) -> Any:
    from matplotlib.patches import PathPatch, Wedge
    from matplotlib.path import Path

    if (piece := shape.slice) is not None:
        # A slice's angles start at the top, and Matplotlib's at the right.
        first, last = (math.degrees(angle) - 90 for angle in (piece.start, piece.stop))
        return axes.add_artist(Wedge((piece.x, piece.y), piece.radius, first, last, **_paint(shape)))
    path = Path.make_compound_path(*(Path(run) for run in shape.runs if run))
    return axes.add_artist(PathPatch(path, joinstyle="round", **_paint(shape)))


def _text(axes: Any, shape: SvgElement) -> Any:
    from matplotlib.patheffects import Normal, Stroke

    attributes = shape.attributes
    halo = (
        [Stroke(linewidth=attributes["stroke_width"], foreground=attributes["stroke"]), Normal()]
        if "stroke" in attributes
        else []
    )
    return axes.text(
        attributes["x"],
        attributes["y"],
        shape.text,
        color=attributes.get("fill", INK),
        fontsize=attributes.get("font_size", FONT_SIZE),
        fontweight=attributes.get("font_weight", "normal"),
        horizontalalignment=ALIGNMENTS[attributes["text_anchor"]],
        verticalalignment="center_baseline",
        rotation=-shape.angle,
        rotation_mode="anchor",
        path_effects=halo,
    )


_DRAWERS: dict[str, Callable[[Any, SvgElement], Any]] = {
    "rect": _rect,
    "circle": _circle,
    "path": _path,
    "text": _text,
}
