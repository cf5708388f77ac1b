"""This script reruns the paper's studies as Dask tasks, and draws them. It needs the `paper` extra."""

import logging
from collections.abc import Callable
from contextlib import ExitStack
from dataclasses import dataclass
from itertools import product
from pathlib import Path
from typing import Any

import click
import pandas as pd
from dask.system import CPU_COUNT

from jobs.clusters import cluster_flags, connect
from jobs.paper import networks, simulations
from jobs.paper.drawing import draw_grid
from spcacd_dask.engine.local import local_client

SIMULATED = ("starts", "tuning", "methods")
STUDIES = (*SIMULATED, "timing", "karate", "polblogs", "ego", "deputies")
NEED_DATA = STUDIES[-3:]


def _quieten() -> None:
    logging.getLogger("spcacd_dask").setLevel(logging.ERROR)  # Notices of collapsed fits are expected here.


@dataclass
class Paper:
    client: Any
    folder: Path
    replicates: int
    quick: bool
    data: Path

    def gather(self, task: Callable[..., simulations.Rows], **axes: Any) -> Any:
        """Run the task at every combination of the axes, and join the rows."""
        points = [dict(zip(axes, values, strict=True)) for values in product(*axes.values())]
        results = self.client.gather([self.client.submit(task, **point, pure=False) for point in points])
        return pd.DataFrame(
            [point | row for point, rows in zip(points, results, strict=True) for row in rows]
        )

    def simulated(self, study: str) -> tuple[Any, Any]:
        rhos, overlaps = ([0.1], [0.1]) if self.quick else ([0.0, 0.1, 0.2, 0.3, 0.4], [0.0, 0.1, 0.4])
        rows = self.gather(
            getattr(simulations, study), rho=rhos, overlap=overlaps, seed=range(self.replicates)
        )
        panels = [
            [(f"{panel}, overlap {overlap:.0%}", "nvi", cell) for overlap, cell in part.groupby("overlap")]
            for panel, part in rows.groupby("panel", sort=False)
        ]
        draw_grid(panels, "rho", self.folder / f"{study}.png")
        return rows, rows.pivot_table("nvi", ["panel", "line"], "overlap", sort=False)

    def timing(self) -> tuple[Any, Any]:
        sizes, ks = ([1000], [3]) if self.quick else ([1000, 10_000, 100_000], [3, 6, 10])
        self.client.run(simulations.timing, 4000, 3, 0)  # This loads the kernels, which is not to be timed.
        rows = self.gather(simulations.timing, nodes=sizes, k=ks, seed=range(min(self.replicates, 3)))
        panels = [[(f"K = {k}", y, cell) for k, cell in rows.groupby("k")] for y in ("seconds", "nvi")]
        draw_grid(panels, "nodes", self.folder / "timing.png")
        return rows, rows[rows.nodes == sizes[-1]].pivot_table(["seconds", "nvi"], "line", "k", sort=False)

    def ego(self) -> tuple[Any, Any]:
        files = sorted(self.data.glob("ego/*.tsv"))
        rows = self.gather(networks.ego, file=files[: 2 if self.quick else None])
        return rows, rows.groupby("method", sort=False).nvi.agg(["mean", "sem", "count"])

    def network(self, study: str) -> tuple[Any, Any]:
        arguments = {"karate": (), "polblogs": (self.data,), "deputies": (self.data, 3 if self.quick else 14)}
        rows, drawings = self.client.submit(getattr(networks, study), *arguments[study]).result()
        for name, svg in drawings.items():
            (self.folder / f"{study}-{name}.svg").write_text(svg, "utf-8")
        return pd.DataFrame(rows), pd.DataFrame(rows)

    def run(self, study: str) -> None:
        if study in ("timing", "ego"):
            rows, table = getattr(self, study)()
        else:
            rows, table = (self.simulated if study in SIMULATED else self.network)(study)
        rows.to_csv(self.folder / f"{study}.csv", index=False)
        print(f"\n{study}\n{table.round(3).to_string()}", flush=True)


@click.command(help=__doc__)
@click.argument("studies", nargs=-1, type=click.Choice(STUDIES))
@click.option("-o", "--output", default="out/paper", show_default=True, type=click.Path(path_type=Path))
@click.option("--replicates", default=50, show_default=True, type=click.IntRange(min=1))
@click.option("--quick", is_flag=True, help="Run only one point of each grid.")
@click.option(
    "--data",
    type=click.Path(exists=True, path_type=Path),
    help="The folder with polblogs/, ego/ and deputies/.",
)
@cluster_flags
def main(
    studies: tuple[str, ...], output: Path, replicates: int, quick: bool, data: Path | None, **where: Any
) -> None:
    if data is None and set(studies) & set(NEED_DATA):
        raise click.UsageError(f"The studies {', '.join(NEED_DATA)} need --data.")
    output.mkdir(parents=True, exist_ok=True)
    with ExitStack() as stack:
        client = stack.enter_context(connect(**where)) or stack.enter_context(local_client(CPU_COUNT, 1))
        client.register_worker_callbacks(_quieten)
        paper = Paper(client, output, replicates, quick, (data or Path()).resolve())
        for study in studies or [study for study in STUDIES if data or study not in NEED_DATA]:
            paper.run(study)


if __name__ == "__main__":
    main()
