"""This module roughly models a job's time, for `spcacd plan` and for the progress that a job shows.

A stage's work is a number of entries: two for each edge, and ROW_ENTRIES for each node. Its time on one
thread is that work times its cost below. `python -m jobs.benchmarks.planning` checks the model.
"""

import math
from dataclasses import dataclass

from ..engine.budget import Budget
from ..methods import sizes
from ..methods.spectral.eigensolver import block_columns
from .memory import GraphShape
from .selection.sweep import folds_to_evaluate
from .settings import FitOptions, Recipe

ROW_ENTRIES = 20
# These are nanoseconds for an entry, on one core of the benchmarks' machine.
INGEST = 60
SEARCH = 130
ITERATION = 30
FEATURES = 500
LEVELS = 40
WRITE = 50
EIGENVECTORS = 3  # This is for each column of the eigensolver's block.
STARTUP_SECONDS = 1.2  # Every job takes so long, whatever its size.
CLUSTER_SECONDS = 4.0  # On a cluster, Dask's handling of the steps adds so much.
SERIAL_SHARE = 0.15  # More cores do not shorten this share of the work.
LITTLE_GAIN = 1.1  # Twice the workers must speed a job up by more than this factor.
AUTO_KS = (2, 3, 4, 6, 8, 12, 16, 24)  # A search with no grid is taken to try these.


@dataclass(frozen=True)
class Workload:
    shape: GraphShape
    options: FitOptions
    ingests: bool
    has_features: bool = False
    has_text_ids: bool = False

    def _nanoseconds(self) -> dict[str, float]:
        """Give each stage's cost for an entry, in the order in which the stages run."""
        options = self.options
        is_small = sizes.is_small(self.shape.edges)
        ks = options.ks or AUTO_KS
        lambdas = len(options.lambdas) if options.lambdas else 19 if is_small else 4
        costs: dict[str, float] = {"ingest": INGEST * self.ingests}
        eigenvectors = EIGENVECTORS * block_columns(ks[-1])
        if options.recipe is Recipe.SEARCH_K:
            folds = int(options.eval_folds or folds_to_evaluate(self.shape.edges, options.folds or 0))
            cells = len(ks) * lambdas if options.lambdas or is_small else len(ks) + 6
            costs["cross_validation"] = folds * (2 * eigenvectors + cells * ITERATION / 2)
        if options.recipe is Recipe.FIND_K:
            costs |= {"start": SEARCH, "fit": 2 * ITERATION}
        else:
            costs["start"] = SEARCH if options.start_name == "multilevel" else eigenvectors
            costs["fit"] = ITERATION * math.sqrt(lambdas) * (2 if options.method == "eig" else 1)
        costs |= {"features": FEATURES} if self.has_features else {}
        costs["levels"] = LEVELS if options.recipe is Recipe.FIND_K else LEVELS / 4
        if options.stability:
            refit = sum(costs.get(stage, 0) for stage in ("start", "fit", "features", "levels"))
            costs["stability"] = options.stability * refit
        return costs | {"write": WRITE if options.recipe is Recipe.FIND_K else WRITE / 4}

    def seconds(self, threads: int, workers: int) -> dict[str, float]:
        """Give each stage's time, by Amdahl's law. With no workers, the job runs on threads."""
        costs = self._nanoseconds()
        entries = 2 * self.shape.edges + ROW_ENTRIES * self.shape.nodes
        busy = min(threads * min(max(workers, 1), self.shape.team), self.shape.blocks)
        slowness = SERIAL_SHARE + (1 - SERIAL_SHARE) / busy
        fixed = (STARTUP_SECONDS + CLUSTER_SECONDS * bool(workers)) / len(costs)
        return {stage: fixed + 1e-9 * cost * entries * slowness for stage, cost in costs.items()}

    def seconds_with(self, budget: Budget) -> dict[str, float]:
        return self.seconds(budget.threads, budget.workers)

    def useful_workers(self, threads: int) -> int:
        """Give the number of workers that twice as many would hardly beat."""
        workers = 1
        while sum(self.seconds(threads, workers).values()) > LITTLE_GAIN * sum(
            self.seconds(threads, 2 * workers).values()
        ):
            workers += 1
        return workers
