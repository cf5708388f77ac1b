"""This job searches the resolution and the level with dask-ml, by the likelihood of held-out edges.

python -m jobs.search_graph edges.parquet -o run/ --scheduler tcp://head:8786

EDGES is a Parquet or CSV table, with a header, that fits in memory. The job needs the `search` extra.
"""

from typing import Any

import click
import numpy as np
import pandas as pd
from dask_ml.model_selection import GridSearchCV
from sklearn.base import clone
from sklearn.model_selection import ShuffleSplit

from jobs.clusters import cluster_flags, connect
from spcacd_dask import SPCACD, EdgeModel


@click.command(help=__doc__)
@click.argument("edges")
@click.option(
    "--resolution", "resolutions", type=float, multiple=True, default=(0.5, 1, 2), show_default=True
)
@click.option("--level", "levels", multiple=True, default=("0", "modularity"), show_default=True)
@click.option(
    "--splits", default=3, show_default=True, help="The number of splits. Each holds out 10% of edges."
)
@click.option("-o", "--output", required=True, help="A folder or URL that the workers share.")
@cluster_flags
def main(edges: str, resolutions: tuple, levels: tuple, splits: int, output: str, **where: Any) -> None:
    table = pd.read_parquet(edges) if edges.endswith(".parquet") else pd.read_csv(edges)
    grid = {
        "estimator__resolution": list(resolutions),
        "estimator__level": [int(level) if level.isdecimal() else level for level in levels],
    }
    model = EdgeModel(SPCACD(None, random_state=0))
    held_out = ShuffleSplit(splits, test_size=0.1, random_state=0)
    with connect(**where):
        search = GridSearchCV(model, grid, cv=held_out, refit=False, error_score=np.nan).fit(table)
        scores = pd.DataFrame(search.cv_results_["params"]).assign(
            score=search.cv_results_["mean_test_score"]
        )
        best = search.cv_results_["params"][scores.score.idxmax()]
        chosen = clone(model).set_params(**best).estimator.fit(table, output=output)
    print(scores.round(3).to_string(index=False))
    print(f"{chosen.n_communities_} communities with {best}, in {output}")


if __name__ == "__main__":
    main()
