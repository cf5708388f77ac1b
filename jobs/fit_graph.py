"""This job ingests a large graph and fits it. If it is interrupted, the same command resumes it.

python -m jobs.fit_graph 'edges/*.gz' -o run/ --scheduler tls://head:8786
"""

from typing import Any

import click

from jobs.clusters import cluster_flags, connect
from spcacd_dask import SPCACD


@click.command(help=__doc__)
@click.argument("graph", nargs=-1, required=True)
@click.option("-k", type=int, help="The number of communities.  [default: find them]")
@click.option("-o", "--output", required=True, help="A folder or URL that the workers share.")
@cluster_flags
def main(graph: tuple[str, ...], k: int | None, output: str, **where: Any) -> None:
    with connect(**where):
        model = SPCACD(n_communities=k, random_state=0).fit(graph, output=output)
    print(f"{model.result_} at lambda {model.lambda_}, in {output}")


if __name__ == "__main__":
    main()
