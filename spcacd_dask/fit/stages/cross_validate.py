"""This stage chooses K and lambda by their loss on held-out edges."""

import math
from dataclasses import dataclass

from ...methods import sizes
from ..run import Run
from ..selection.cells import Cells, Design
from ..selection.records import CrossValidation, Record
from ..selection.sweep import Sweep


@dataclass(frozen=True)
class Choice:
    k: int
    lambdas: tuple[float, ...] | None  # The whole graph is fitted at these.
    losses: dict[float, float]  # These rank the lambdas. If there are none, BIC does.
    summary: CrossValidation
    cells: list[Record]


def cross_validate(run: Run) -> Choice:
    with run.stage("cross_validation"):
        summary, cells = _sweep(run)
    run.engine.expect(len(run.graph.blocks))
    k = summary["k"]
    best = summary["lambda"]
    lambdas = run.options.lambdas
    if run.options.select != "cv":
        return Choice(k, lambdas, {}, summary, cells)
    points = (point for point in summary["table"] if point["k"] == k)
    losses = {point["lambda"]: point["mean"] for point in points if point["mean"] is not None}
    losses[best] = -math.inf
    # A small graph gets the whole path: for the report, and in case this lambda is not valid.
    return Choice(k, lambdas if sizes.is_small(run.graph.n_edges) else (best,), losses, summary, cells)


def _sweep(run: Run) -> tuple[CrossValidation, list[Record]]:
    options = run.options
    assert options.folds and options.completion and options.loss
    rules = (options.folds, options.completion, options.loss)
    design = Design(run.iteration, run.model(options.threshold), run.start, run.settings, *rules)
    iterating = [options.method, options.threshold, options.max_iter, options.tol, options.seed]
    identity = run.identity(iterating, options.start_name, options.n_init, options.resolution, rules)
    earlier = run.space.earlier_sweep
    sweep = Sweep(
        Cells(run.graph, run.engine, design, run.given.basis if run.given else None),
        evaluated=int(options.eval_folds or 0),
        checkpoints=run.checkpoints("cells", identity),
        earlier=earlier.cells if earlier and earlier.identity == identity else [],
    )
    best = sweep.run(options.ks, options.lambdas, cap=min(options.max_k or 2, run.graph.n_nodes))
    summary: CrossValidation = {
        "k": best.k,
        "lambda": best.lam,
        "folds_evaluated": len(sweep.folds),
        "cells_reused": sweep.reused,
        "identity": identity,
        "table": sweep.table(best),
    }
    return summary, sweep.rows()
