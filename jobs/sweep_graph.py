"""This job chooses K and lambda by cross-validation, then fits. The same command resumes an interrupted run.

python -m jobs.sweep_graph graph.zarr -k 2:12 -o run/ --slurm 4 --interface ib0
"""

from typing import Any

import click

from jobs.clusters import cluster_flags, connect
from spcacd_dask import SPCACD


@click.command(help=__doc__)
@click.argument("graph", nargs=-1, required=True)
@click.option("-k", default="auto", show_default=True, help="The values of K to try, such as 2:12 or 4,8,16.")
@click.option("--lambda", "lam", default="auto", show_default=True, help="Lambdas to try, such as 0.4,0.6.")
@click.option("-o", "--output", required=True, help="A folder or URL that the workers share.")
@cluster_flags
def main(graph: tuple[str, ...], k: str, lam: str, output: str, **where: Any) -> None:
    with connect(**where):
        model = SPCACD(n_communities=k, lam=lam, select="cv", random_state=0).fit(graph, output=output)
    print(model.result_.cv_frame().pivot_table("loss", index="k", columns="lambda").round(1))
    print(f"{model.result_} at lambda {model.lambda_}, in {output}")


if __name__ == "__main__":
    main()
