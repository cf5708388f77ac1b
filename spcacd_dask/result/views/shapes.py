"""A figure is made of these shapes, each of which gives its own SVG markup."""

import html
import math
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

INK = "#22272e"
MUTED = "#667085"
GRID = "#e6e8ec"
FONTS = ("Helvetica", "Arial")
FONT_SIZE = 13
Point = tuple[float, float]


def printable(text: str) -> str:
    """Write out the characters that XML forbids, as \\x07."""
    return re.sub(
        "[\0-\x08\x0b\x0c\x0e-\x1f\x7f-\x9f\ud800-\udfff\ufffe\uffff]",
        lambda found: ascii(found[0])[1:-1],
        text,
    )


def escape(text: object) -> str:
    return html.escape(printable(str(text)))


class Slice(NamedTuple):
    """A slice is a part of a pie. Its angles are in radians, clockwise from the top."""

    x: float
    y: float
    radius: float
    start: float
    stop: float

    def outline(self) -> str:
        x = self.x
        y = self.y
        radius = self.radius
        first, last = (
            f"{x + radius * math.sin(angle):.2f} {y - radius * math.cos(angle):.2f}"
            for angle in (self.start, self.stop)
        )
        is_large = int(self.stop - self.start > math.pi)
        return f"M{x:.1f} {y:.1f}L{first}A{radius:.1f} {radius:.1f} 0 {is_large} 1 {last}Z"


class SvgElement(NamedTuple):
    """An SVG element is one shape of a figure. The names of its attributes have underscores for hyphens."""

    tag: str
    attributes: dict[str, Any]
    tip: str = ""
    text: str = ""
    angle: float = 0  # A text is turned clockwise by so many degrees.
    runs: Sequence[Sequence[Point]] = ()  # A path is either runs of straight lines, or a slice.
    slice: Slice | None = None

    def markup(self) -> str:
        attributes = dict(self.attributes)
        if self.slice:
            attributes["d"] = self.slice.outline()
        elif self.tag == "path":
            runs = ("M" + "L".join(f"{x:.1f} {y:.1f}" for x, y in run) for run in self.runs if run)
            attributes["d"] = "".join(runs)
        if self.angle:
            attributes["transform"] = f"rotate({self.angle:.1f} {attributes['x']:.1f} {attributes['y']:.1f})"
        pairs = (
            f' {name.replace("_", "-")}="{round(value, 2) if isinstance(value, float) else escape(value)}"'
            for name, value in attributes.items()
        )
        tip = self.tip and f"<title>{escape(self.tip)}</title>"
        return f"<{self.tag}{''.join(pairs)}>{escape(self.text)}{tip}</{self.tag}>"
