"""This module draws the simulations as grids of curves."""

from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from spcacd_dask.result.views.svg import PALETTE


def draw_grid(panels: list[list[tuple[str, str, Any]]], x: str, file: Path) -> None:
    """Draw means with 95% bands. A panel is a title, the column to plot, and rows with a `line` column."""
    figure = Figure(figsize=(3.6 * len(panels[0]), 2.7 * len(panels) + 0.5), layout="constrained")
    grid = figure.subplots(len(panels), len(panels[0]), sharex=True, sharey="row", squeeze=False)
    colours: dict[str, str] = {}
    handles = {}
    for axes_row, panel_row in zip(grid, panels, strict=True):
        for axes, (title, y, rows) in zip(axes_row, panel_row, strict=True):
            for name, line in rows.dropna(subset=y).groupby("line", sort=False):
                colour = colours.setdefault(name, PALETTE[len(colours)])
                mean = line.groupby(x)[y].mean()
                margin = 1.96 * line.groupby(x)[y].sem().fillna(0)
                handles[name] = axes.plot(mean.index, mean, marker="o", markersize=3, color=colour)[0]
                axes.fill_between(
                    mean.index, mean - margin, mean + margin, color=colour, alpha=0.15, linewidth=0
                )
            axes.set(title=title, xlabel=x, ylabel="NVI" if y == "nvi" else y)
            axes.set(xscale="log" if x == "nodes" else "linear", yscale="log" if y == "seconds" else "linear")
            axes.spines[["top", "right"]].set_visible(False)
            axes.label_outer()
    figure.legend(handles.values(), handles, loc="outside lower center", ncols=len(handles), frameon=False)
    figure.savefig(file, dpi=110)
