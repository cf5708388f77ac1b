"""Each of these plots of a result is drawn from the summary and the overview alone."""

import math
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

from ...errors import InputError
from .naming import id_of, title_of
from .networks import network
from .shapes import INK, MUTED
from .svg import PALETTE, Axes, Figure, colour, short, ticks

Facts = Mapping[str, Any]
WIDTH = 520
HEIGHT = 340
BOX = (72.0, 34.0, WIDTH - 92.0, HEIGHT - 86.0)
_KEY = "Lower is better; the scale is logarithmic away from 0. Hollow: some community has no pure node."


def _shown_note(summary: Facts, shown: int) -> str:
    return f" The {shown} largest of {summary['k']} communities." if shown < summary["k"] else ""


def sizes(summary: Facts, overview: Facts) -> Figure:
    pure = overview["pure"]
    figure = Figure(WIDTH, HEIGHT, "Community sizes")
    axes = Axes(figure, BOX, (-0.6, len(pure) - 0.4), (0, 1.05 * summary["sizes"][0]))
    marks = ticks(0, len(pure) - 1, 15, whole=True)
    axes.frame("Community", "Members", marks, x_names=[id_of(overview, int(mark)) for mark in marks])
    for community, (pure_size, size) in enumerate(zip(pure, summary["sizes"], strict=False)):
        for low, high, opacity in ((0, pure_size, 1.0), (pure_size, size, 0.4)):
            (left, top) = axes.at(community - 0.38, high)
            (right, bottom) = axes.at(community + 0.38, low)
            tip = f"Community {title_of(overview, community)} ({size:,} members, {size - pure_size:,} shared)"
            box = {"x": left, "y": top, "width": right - left, "height": bottom - top}
            figure.add("rect", tip, fill=colour(community), fill_opacity=opacity, **box)
    figure.caption = "Solid: members of this community only. Pale: members that it shares."
    figure.caption += _shown_note(summary, len(pure))
    return figure


def _heatmap(overview: Facts, title: str, values: np.ndarray, label: str) -> Figure:
    """Draw a matrix as shaded cells, grey for NaN. Shades follow the square root, so small values show."""
    figure = Figure(WIDTH, HEIGHT, title)
    count = len(values)
    left = 100
    top = 12
    side = 280
    cell = side / count
    peak = float(np.nanmax(np.abs(values), initial=0)) or 1.0
    whole = bool((values[~np.isnan(values)] % 1 == 0).all())

    def shade(value: float) -> str:
        depth = math.sqrt(abs(value) / peak)
        deep = (8, 69, 148) if value >= 0 else (178, 24, 43)
        return "#" + "".join(f"{round(250 + (part - 250) * depth):02x}" for part in deep)

    for (row, column), value in np.ndenumerate(values):
        x = left + column * cell
        y = top + row * cell
        blank = math.isnan(value)
        tip = (
            ""
            if blank
            else f"{short(value)}, between {title_of(overview, row, 30)} and {title_of(overview, column, 30)}"
        )
        figure.add(
            "rect",
            tip,
            x=x,
            y=y,
            width=cell - 0.6,
            height=cell - 0.6,
            fill="#d9dce1" if blank else shade(value),
        )
        if count <= 10 and peak >= 0.1 and not blank:
            text = short(value) if whole or abs(value) >= 10 else f"{value:z.2f}"
            fill = "#fff" if abs(value) > 0.3 * peak else INK
            figure.text(x + cell / 2, y + cell / 2, text, fill=fill, font_size=min(14.0, cell / 3))
    for community in map(int, ticks(0, count - 1, 15, whole=True)):
        figure.text(left - 8, top + (community + 0.5) * cell, id_of(overview, community), "end", fill=MUTED)
        figure.text(left + (community + 0.5) * cell, top + side + 12, id_of(overview, community), fill=MUTED)
    figure.text(left + side / 2, top + side + 33, "Community")
    figure.text(left - 42, top + side / 2, "Community", angle=-90)
    for step in range(40):
        y = top + side * (39 - step) / 40
        figure.add(
            "rect",
            x=left + side + 16,
            y=y,
            width=12,
            height=side / 40 + 0.5,
            fill=shade(peak * (step / 39) ** 2),
        )
    for value in ticks(0, peak, 6, whole=whole):
        figure.text(
            left + side + 33, top + side * (1 - math.sqrt(value / peak)), short(value), "start", fill=MUTED
        )
    figure.text(left + side + (100 if peak < 0.01 else 80), top + side / 2, label, angle=-90)
    return figure


def overlaps(summary: Facts, overview: Facts) -> Figure:
    shared = np.array(overview["shared"], float)
    np.fill_diagonal(shared, np.nan)
    figure = _heatmap(overview, "Which communities overlap", shared, "Shared members")
    figure.caption = "The number of nodes in both communities." + _shown_note(summary, len(shared))
    return figure


def connectivity(summary: Facts, overview: Facts) -> Figure:
    what = "Expected weight" if summary["weighted"] else "Edge probability"
    fitted = np.array(overview["connectivity"])
    shown = np.clip(fitted, 0, None if summary["weighted"] else 1)
    figure = _heatmap(
        overview, "Fitted connectivity B" if summary["options"]["k"] else "Density of edges", shown, what
    )
    figure.caption = f"{what} between pure members of two communities."
    is_capped = bool(np.abs(shown - fitted).max() > 0.005)
    figure.caption += " The least-squares fit goes beyond what is possible, and is capped here." * is_capped
    figure.caption += _shown_note(summary, len(overview["pure"]))
    return figure


def _excess_axes(
    figure: Figure, xs: list[float], excess: list[float], x_label: str, y_label: str
) -> tuple[Axes, Any]:
    """Give axes for losses above the best, and their scale: linear near zero, and logarithmic beyond."""
    peak = max(map(abs, excess)) or 1.0
    knee = 10 ** math.floor(math.log10(peak) - 1.5)

    def squeeze(value: float) -> float:
        return math.asinh(value / knee)

    margin = 0.04 * (max(xs) - min(xs)) or 0.5
    low = squeeze(min(*excess, 0)) - 0.15
    high = squeeze(max(*excess, knee)) + 0.15
    axes = Axes(figure, BOX, (min(xs) - margin, max(xs) + margin), (low, high))
    marks = [0.0, *(sign * knee * 10**power for power in range(4) for sign in (1, -1))]
    whole = all(isinstance(x, int) for x in xs)
    y_ticks = {squeeze(value): short(value) for value in marks if low <= squeeze(value) <= high}
    axes.frame(x_label, y_label, ticks(*axes.xs, 12 if whole else 6, whole=whole), y_ticks)
    return axes, squeeze


def bic(summary: Facts, _overview: Facts) -> Figure | None:
    path = [record for record in summary["path"] if record["loss"] is not None]
    if len(path) < 2:
        return None
    figure = Figure(WIDTH, HEIGHT, "BIC over λ")
    lambdas = [record["lambda"] for record in path]
    curves = {}
    for name in ("bic", "degree_bic"):
        floor = min((not record["valid"], record[name]) for record in path)[1]
        curves[name] = [record[name] - floor for record in path]
    axes, squeeze = _excess_axes(
        figure, lambdas, [*curves["bic"], *curves["degree_bic"]], "Threshold λ", "BIC above its best"
    )
    for stroke, excess in zip((PALETTE[1], PALETTE[0]), curves.values(), strict=True):
        axes.curve(list(zip(lambdas, map(squeeze, excess), strict=True)), stroke)
        for record, value in zip(path, excess, strict=True):
            tip = f"λ {record['lambda']:g}: {record['overlapping_nodes']:,} overlapping nodes"
            axes.dot(record["lambda"], squeeze(value), stroke, filled=record["valid"], tip=tip)
    axes.mark(summary["lambda"])
    figure.legend(BOX[0], 14, [(PALETTE[0], "Degree-based penalty"), (PALETTE[1], "The paper's penalty")])
    figure.caption = f"Dashed: the chosen λ. {_KEY}"
    if any(record["stop_reason"] == "trial" for record in path):
        figure.caption += (
            " The search cut other λ short, which makes the chosen one look better by comparison."
        )
    return figure


def _cv_curve(summary: Facts, points: list[Facts], key: str, title: str, label: str) -> Figure | None:
    cv = summary["cv"]
    best = next(p for p in cv["table"] if (p["k"], p["lambda"]) == (cv["k"], cv["lambda"]))
    if len(points) < 2 or best["mean"] is None:
        return None
    figure = Figure(WIDTH, HEIGHT, title)
    bars = [[p["mean"] - best["mean"] + side * 2 * p["paired_se"] for side in (-1, 0, 1)] for p in points]
    loss = "deviance" if summary["options"]["loss"] == "deviance" else "squared error"
    xs = [p[key] for p in points]
    axes, squeeze = _excess_axes(
        figure, xs, [y for bar in bars for y in bar], label, f"Held-out {loss} above the chosen"
    )
    axes.curve([(x, squeeze(bar[1])) for x, bar in zip(xs, bars, strict=True)], PALETTE[0])
    for x, point, (low, middle, high) in zip(xs, points, bars, strict=True):
        axes.curve([(x, squeeze(low)), (x, squeeze(high))], PALETTE[0], 1.3)
        axes.dot(
            x,
            squeeze(middle),
            PALETTE[0],
            filled=point["valid"],
            tip=f"K {point['k']}, λ {point['lambda']:g}",
        )
    axes.mark(best[key], "chosen")
    figure.caption = (
        f"Mean of {cv['folds_evaluated']} folds, with two standard errors of the paired difference. {_KEY}"
    )
    lowest = min(points, key=lambda point: point["mean"])
    if lowest["mean"] < best["mean"]:
        figure.caption += (
            f" K {lowest['k']} at λ {lowest['lambda']:g} has a lower loss, but {_why_not(lowest)}."
        )
    return figure


def _why_not(point: Facts) -> str:
    if not point["valid"]:
        return "in most folds some community had no node of its own"
    if not point.get("settled", True):
        return "in most folds its fit did not settle"
    return "only within the noise, so the smaller K wins"


def cv_k(summary: Facts, _overview: Facts) -> Figure | None:
    if not summary["cv"]:
        return None
    points = [p for p in summary["cv"]["table"] if p["mean"] is not None]
    leaders = {p["k"]: p for p in sorted(points, key=lambda p: (p["valid"], -p["mean"]))}
    ordered = [leaders[k] for k in sorted(leaders)]
    return _cv_curve(summary, ordered, "k", "Cross-validation over K", "Communities K, each at its best λ")


def cv_lambda(summary: Facts, _overview: Facts) -> Figure | None:
    if not (cv := summary["cv"]):
        return None
    points = [p for p in cv["table"] if p["k"] == cv["k"] and p["mean"] is not None]
    return _cv_curve(summary, points, "lambda", "Cross-validation over λ", f"Threshold λ, at K = {cv['k']}")


def convergence(summary: Facts, overview: Facts) -> Figure:
    figure = Figure(WIDTH, HEIGHT, "Convergence")
    changes = overview["changes"]
    tol = summary["options"]["tol"]
    floor = math.floor(math.log10(max(tol / 10, 1e-8)))
    largest = max(*(pair[0] for pair in changes), tol, 1e-7)
    ceiling = max(math.ceil(math.log10(largest)), floor + 2)
    axes = Axes(figure, BOX, (0.5, len(changes) + 0.5), (floor, ceiling))
    powers = {
        float(power): ("≤ " if power == floor else "") + f"{10.0**power:g}"
        for power in range(floor, ceiling + 1)
    }
    axes.frame("Iteration", "Relative change in V", ticks(1, len(changes), 8, whole=True), powers)
    if tol:
        axes.curve([(x, max(math.log10(tol), floor)) for x in axes.xs], INK, 1.0, stroke_dasharray="4 3")
    for series, stroke in enumerate(PALETTE[:2]):
        values = [(i, pair[series]) for i, pair in enumerate(changes, 1) if pair[series] is not None]
        points = [(i, min(math.log10(max(value, 10.0**floor)), ceiling)) for i, value in values]
        axes.curve(points, stroke)
        for point in points if len(points) <= 40 else ():
            axes.dot(*point, stroke)
    second = "Share of nodes that changed communities" if summary["format_version"] > 1 else "Over two"
    figure.legend(BOX[0], 14, [(PALETTE[0], "Over one iteration"), (PALETTE[1], second)])
    figure.caption = f"At the chosen λ. Dashed: the tolerance. Stop reason: {summary['stop_reason']}."
    return figure


def paths(summary: Facts, overview: Facts) -> Figure | None:
    lambdas, labels, panels = (overview["paths"][key] for key in ("lambdas", "labels", "values"))
    if len(lambdas) < 2:
        return None
    across = 2 if len(panels) in (2, 4) else 3
    figure = Figure(2 * WIDTH, 270 * math.ceil(len(panels) / across), "Membership paths")
    for community, nodes in enumerate(panels):
        row, column = divmod(community, across)
        box = (72.0 + column * 1010 / across, 28.0 + 270 * row, 1010 / across - 78, 190.0)
        axes = Axes(figure, box, (lambdas[0], lambdas[-1]), (0, 1.03 * max(map(max, nodes))))
        axes.frame("Threshold λ", "" if column else "Entry of V")
        for label, values in zip(labels, nodes, strict=True):
            if any(values):
                axes.curve(list(zip(lambdas, values, strict=True)), colour(label), 1.1, stroke_opacity=0.55)
        axes.mark(summary["lambda"])
        figure.text(
            box[0], box[1] - 14, f"Community {title_of(overview, community, 30)}", "start", font_weight="bold"
        )
    who = (
        "each node"
        if len(labels) == summary["nodes"]
        else f"each of {len(labels)} nodes (the hubs, and an even sample)"
    )
    figure.caption = f"One line for {who}, coloured by its strongest community at the chosen λ (dashed)."
    figure.caption += _shown_note(summary, len(panels))
    return figure


PLOTS: dict[str, Callable[[Facts, Facts], Figure | None]] = {
    plot.__name__: plot
    for plot in (network, sizes, overlaps, connectivity, bic, cv_k, cv_lambda, convergence, paths)
}


def draw(name: str, summary: Facts, overview: Facts) -> Figure:
    if name not in PLOTS:
        raise InputError(f"There is no plot {name!r}. Choose from {', '.join(PLOTS)} or ego.")
    if (figure := PLOTS[name](summary, overview)) is None:
        raise InputError(
            f"This result has no {name} plot, which needs a choice among several lambdas or values of K."
        )
    return figure
