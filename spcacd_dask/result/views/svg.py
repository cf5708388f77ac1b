"""The plots use this small SVG canvas, since Matplotlib takes longer over a report than a large fit runs."""

import math
import re
from collections.abc import Sequence
from dataclasses import dataclass
from os import PathLike
from typing import Any

from ...errors import InputError
from ...storage.location import Location
from .shapes import FONT_SIZE, FONTS, GRID, INK, MUTED, Point, Slice, SvgElement, escape, printable

EDGE = "#8a93a3"
HALO: dict[str, Any] = {"stroke": "#fff", "stroke_width": 3, "paint_order": "stroke"}
# The first colours are Okabe and Ito's, which survive colour blindness.
PALETTE = [
    "#0072b2",
    "#e69f00",
    "#009e73",
    "#cc79a7",
    "#56b4e9",
    "#d55e00",
    "#7e57c2",
    "#b5bd22",
    "#8c564b",
    "#17a2b8",
    "#1b3a6b",
    "#f2c9a0",
    "#8fd19e",
    "#882255",
    "#b8c7f0",
    "#ff8a80",
    "#44551b",
    "#f0e442",
    "#c49c94",
    "#4d4d4d",
]


def colour(community: int) -> str:
    return "#b9bec7" if community < 0 else PALETTE[community % len(PALETTE)]


def short(value: float) -> str:
    """Give a number in few characters, such as 12.3k."""
    for unit, size in (("G", 1e9), ("M", 1e6), ("k", 1e3)):
        if abs(value) >= (1e4 if unit == "k" else size):
            return f"{value / size:.3g}{unit}"
    return f"{value:,.0f}" if abs(value) >= 1000 else f"{value:.3g}"


class Figure:
    """A figure is a drawing that a notebook can show. `svg` is its text."""

    def __init__(self, width: float, height: float, title: str) -> None:
        self.width = width
        self.height = height
        self.title = title
        self.caption = ""
        self._shapes: list[SvgElement] = []

    @property
    def svg(self) -> str:
        size = f'viewBox="0 0 {self.width:g} {self.height:g}" width="{self.width:g}" height="{self.height:g}"'
        style = f'font-family="{", ".join(FONTS)}, sans-serif" font-size="{FONT_SIZE}" fill="{INK}"'
        label = f'role="img" aria-label="{escape(self.title)}"'
        opening = f'<svg xmlns="http://www.w3.org/2000/svg" {size} {style} {label}>'
        shapes = "".join(shape.markup() for shape in self._shapes)
        return f'{opening}<rect width="100%" height="100%" fill="#fff"/>{shapes}</svg>'

    def _repr_svg_(self) -> str:
        return self.svg

    def save(self, file: str | PathLike[str]) -> None:
        """Write a PNG or a PDF if the name ends so, and else SVG. Another picture's ending is refused."""
        place = Location.of(file)
        if re.search(r"\.(jpe?g|gif|bmp|tiff?|webp|avif|e?ps|emf|svgz)$", place.name, re.I):
            raise InputError(f"A plot cannot be saved as {place.name}. End the name with .svg, .png or .pdf.")
        if ending := re.search(r"\.(png|pdf)$", place.name.lower()):
            from .paper import render

            place.write(render(self._shapes, self.width, self.height, ending[1]))
        else:
            place.write(self.svg.encode())

    def add(self, tag: str, tip: str = "", **attributes: object) -> None:
        self._shapes.append(SvgElement(tag, attributes, tip))

    def text(
        self, x: float, y: float, text: object, anchor: str = "middle", angle: float = 0, **attributes: object
    ) -> None:
        placed = {"x": x, "y": y, "dy": "0.35em", "text_anchor": anchor} | attributes
        one_line = re.sub(r"[\t\n\r]", " ", printable(str(text)))
        self._shapes.append(SvgElement("text", placed, text=one_line, angle=angle))

    def lines(
        self, runs: Sequence[Sequence[Point]], stroke: str, width: float = 1.0, **attributes: object
    ) -> None:
        paint = {"fill": "none", "stroke": stroke, "stroke_width": width} | attributes
        self._shapes.append(SvgElement("path", paint, runs=runs))

    def pie(self, x: float, y: float, radius: float, shares: Sequence[tuple[int, float]], tip: str) -> None:
        if len(shares) < 2:
            self.add(
                "circle",
                tip,
                cx=x,
                cy=y,
                r=radius,
                fill=colour(shares[0][0] if shares else -1),
                stroke="#fff",
            )
            return
        total = sum(share for _, share in shares)
        angle = 0.0
        for community, share in shares:
            turn = min(2 * math.pi * share / total, 2 * math.pi - 0.01)
            piece = Slice(x, y, radius, angle, angle + turn)
            self._shapes.append(SvgElement("path", {"fill": colour(community)}, slice=piece))
            angle += turn
        self.add(
            "circle", tip, cx=x, cy=y, r=radius, fill="#fff", fill_opacity=0, stroke=INK, stroke_width=0.8
        )

    def legend(self, x: float, y: float, entries: Sequence[tuple[str, str]]) -> None:
        """Draw a row of colours and their labels."""
        for fill, label in entries:
            self.add("rect", x=x, y=y - 5, width=10, height=10, rx=2, fill=fill)
            self.text(x + 15, y, label, "start", fill=MUTED)
            x += 30 + 6.6 * len(label)


def ticks(low: float, high: float, count: int = 5, *, whole: bool = False) -> list[float]:
    rough = max((high - low) / count, 1 if whole else 1e-300)
    unit = 10 ** math.floor(math.log10(rough))
    step = unit * next(factor for factor in (1, 2, 5, 10) if factor * unit >= rough * 0.999)
    return [
        round(i * step, 14) for i in range(math.ceil(low / step - 1e-9), math.floor(high / step + 1e-9) + 1)
    ]


@dataclass
class Axes:
    """Axes map the ranges of x and y onto a box of a figure: its left, top, width and height."""

    figure: Figure
    box: tuple[float, float, float, float]
    xs: Point
    ys: Point

    def __post_init__(self) -> None:
        self.xs, self.ys = ((low, high if high > low else low + 1) for low, high in (self.xs, self.ys))

    def at(self, x: float, y: float) -> Point:
        left, top, width, height = self.box
        across = (x - self.xs[0]) / (self.xs[1] - self.xs[0])
        up = (y - self.ys[0]) / (self.ys[1] - self.ys[0])
        return left + width * across, top + height * (1 - up)

    def frame(
        self,
        x_label: str,
        y_label: str,
        x_ticks: Sequence[float] = (),
        y_ticks: dict[float, str] | None = None,
        x_names: Sequence[str] = (),
    ) -> None:
        figure = self.figure
        (left, top, width, height) = self.box
        for value, label in (y_ticks or {value: short(value) for value in ticks(*self.ys)}).items():
            y = self.at(0, value)[1]
            figure.lines([[(left, y), (left + width, y)]], GRID)
            figure.text(left - 7, y, label, "end", fill=MUTED)
        for at, value in enumerate(x_ticks or ticks(*self.xs)):
            x = self.at(value, 0)[0]
            figure.lines([[(x, top + height), (x, top + height + 4)]], MUTED)
            figure.text(x, top + height + 15, x_names[at] if x_names else short(value), fill=MUTED)
        figure.lines([[(left, top + height), (left + width, top + height)]], MUTED)
        figure.text(left + width / 2, top + height + 36, x_label)
        if y_label:
            figure.text(left - 56, top + height / 2, y_label, angle=-90)

    def curve(self, points: Sequence[Point], stroke: str, width: float = 2.0, **attributes: object) -> None:
        self.figure.lines(
            [[self.at(*point) for point in points]], stroke, width, stroke_linejoin="round", **attributes
        )

    def dot(self, x: float, y: float, stroke: str, *, filled: bool = True, tip: str = "") -> None:
        cx, cy = self.at(x, y)
        self.figure.add("circle", tip, cx=cx, cy=cy, r=3.5, fill=stroke if filled else "#fff", stroke=stroke)

    def mark(self, x: float, label: str = "") -> None:
        """Draw a dashed upright line at the chosen value."""
        self.curve([(x, self.ys[0]), (x, self.ys[1])], INK, 1.0, stroke_dasharray="4 3")
        self.figure.text(self.at(x, 0)[0], self.box[1] - 9, label)
