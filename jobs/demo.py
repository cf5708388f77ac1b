"""This demo fits Les Misérables and a generated graph, and writes into FOLDER (by default demo/)."""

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
@click.option(
    "--nodes", default=100_000, show_default=True, help="The number of nodes in the generated graph."
)
def main(folder: Path, nodes: int) -> None:
    folder.mkdir(parents=True, exist_ok=True)
    novel = folder / "miserables.csv"
    edges = folder / "planted.tsv"
    truth = folder / "planted.cmty"
    meetings = networkx.to_pandas_edgelist(networkx.les_miserables_graph())
    meetings[["source", "target"]].to_csv(novel, index=False)
    spcacd("fit", novel, "-o", folder / "miserables", "--overwrite")
    spcacd("show", folder / "miserables", "--node", "Marius")
    shape = ("--nodes", nodes, "-k", nodes // 100, "--degree", 20, "--mixing", 0.3)
    spcacd(
        "generate", "-o", folder / "planted.zarr", *shape, "--edges", edges, "--truth", truth, "--overwrite"
    )
    spcacd("fit", edges, "-o", folder / "planted", "--overwrite")
    spcacd("score", folder / "planted", truth)
    print(f"\nOpen {folder / 'miserables/report.html'} in a browser.")


if __name__ == "__main__":
    main()
