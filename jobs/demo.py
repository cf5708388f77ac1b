"""Fit Zachary's karate club and a generated graph, into a folder (by default demo/)."""

import subprocess
import sys
from pathlib import Path

import click
import networkx


def spcacd(*arguments: object) -> None:
    print("\n$ spcacd", *arguments, flush=True)
    subprocess.run([sys.executable, "-m", "spcacd_dask", *map(str, arguments)], check=True)


@click.command(help=__doc__)
@click.argument("folder", default="demo", type=click.Path(path_type=Path))
@click.option("--nodes", default=100_000, show_default=True, help="Of the generated graph.")
def main(folder: Path, nodes: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    networkx.write_edgelist(networkx.karate_club_graph(), folder / "karate.tsv", delimiter="\t", data=False)
    print("The first run compiles the kernels, which takes about ten seconds.")
    spcacd("fit", folder / "karate.tsv", "-k", 2, "-o", folder / "karate", "--overwrite")
    store, truth = folder / "planted.zarr", folder / "planted.cmty"
    spcacd("generate", "-o", store, "--nodes", nodes, "-k", 10, "--truth", truth, "--overwrite")
    spcacd("fit", store, "-k", 10, "-o", folder / "planted", "--overwrite")
    spcacd("score", folder / "planted", truth)
    print(f"\nOpen {folder / 'karate/report.html'} in a browser.")


if __name__ == "__main__":
    main()
