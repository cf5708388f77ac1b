"""A sweep chooses K and lambda by edge cross-validation. It picks the cells to compute, and the winner."""

import logging
import math
from collections import defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from ...engine.progress import Progress
from ...errors import InputError
from ...methods import sizes
from ...methods.iteration import Stop
from ...notices import notify
from ...options import LEAVE_OUT_K, named
from ...spelling import either
from ...storage.checkpoint import Checkpoints
from .batch import neighbours
from .cells import Cells, Wanted
from .records import Mean, Record

log = logging.getLogger(__name__)

FEW_FOLDS = 2  # On a large graph one fold is already precise, and a standard error needs two.
COARSE_LAMBDAS = (0.9, 0.7, 0.5, 0.3)
SCREENING_LAMBDA = 0.7  # A large graph's Ks are first compared at this.
FIRST_KS = 5  # `auto` starts with so many of 2, 3, 4, 6, 8, 12, 16, ...
NOISE = 2.0  # Losses within this many standard errors of the best count as tied.


@dataclass(frozen=True)
class Point:
    """A point is one K and lambda, over the evaluated folds."""

    k: int
    lam: float
    losses: np.ndarray  # Each fold has its loss, or NaN if its fit was dropped.
    valid: bool  # Is the fit valid in most folds, and dropped in none?
    settled: bool = True  # Has it settled in most folds?

    @property
    def mean(self) -> float:
        return math.inf if np.isnan(self.losses).any() else float(self.losses.mean())

    @property
    def flaws(self) -> tuple[bool, bool]:
        return not self.valid, not self.settled

    @property
    def rank(self) -> tuple[tuple[bool, bool], float, float]:
        return self.flaws, self.mean, -self.lam

    def error_against(self, other: "Point") -> float:
        """Give the standard error of the difference. Pairing by fold removes the luck of a fold's size."""
        return standard_error(self.losses - other.losses)


def standard_error(values: np.ndarray) -> float:
    return float(values.std(ddof=1) / math.sqrt(len(values)))


def choose(points: Iterable[Point]) -> Point:
    """Choose the smallest K whose best lambda ties with the best of all."""
    ranked = sorted(points, key=lambda point: point.rank)
    best = ranked[0]
    leaders = {point.k: point for point in reversed(ranked)}
    for _, point in sorted(leaders.items()):
        if point.flaws == best.flaws and point.mean - best.mean <= NOISE * point.error_against(best):
            return point
    return best


def folds_to_evaluate(edges: int, folds: int) -> int:
    """Give the number of the folds that a sweep evaluates by default."""
    return folds if sizes.is_small(edges) else FEW_FOLDS


class Sweep:
    def __init__(
        self, cells: Cells, evaluated: int | None, checkpoints: Checkpoints, earlier: Sequence[Record]
    ) -> None:
        graph = cells.graph
        folds = cells.design.folds
        if graph.n_edges < 3 * folds:
            raise InputError(
                f"A graph of {graph.n_edges} edges is too small to split into {folds} folds, which need 3 "
                f"edges each. Lower {named('folds')}, or give one K and let BIC choose lambda."
            )
        self.cells = cells
        self.checkpoints = checkpoints
        self.folds = range(evaluated or folds_to_evaluate(graph.n_edges, folds))
        self.points: dict[tuple[int, float], Point] = {}
        self._known: dict[tuple[int, int], dict[float, Record]] = defaultdict(dict)
        saved = [
            row for bundle in map(checkpoints.load, checkpoints.names()) if bundle for row in bundle.state
        ]
        for row in (*earlier, *saved):
            if row["stop_reason"] != Stop.TOO_DENSE:  # This run's memory limit may be higher.
                self._known[row["k"], row["fold"]][row["lambda"]] = row
        self.reused = 0
        if count := sum(map(len, self._known.values())):
            log.info("Resuming: %d cells of the sweep are already computed", count)

    def run(self, ks: Sequence[int] | None, lambdas: Sequence[float] | None, cap: int) -> Point:
        """Find the best point. With no lambdas, each K gets a coarse few or one, and the best K more."""
        screens = lambdas is None and not sizes.is_small(self.cells.graph.n_edges)
        explore = self._screen if screens else partial(self._evaluate, lambdas=lambdas or COARSE_LAMBDAS)
        if ks is None:
            self._search_k(explore, cap)
        else:
            explore(ks)
        if screens:
            self._descend()
        k = self._winner().k
        while True:
            if self._finish(best := self._best_at(k)):
                continue
            tried = [lam for point_k, lam in self.points if point_k == k]
            if lambdas or not (fresh := neighbours(best.lam, tried)):
                break
            self._evaluate([k], fresh)
        self._warn_of_edges(best, cap if ks is None else None)
        return best

    def _best_at(self, k: int) -> Point:
        return min((point for point in self.points.values() if point.k == k), key=lambda point: point.rank)

    def _screen(self, ks: Sequence[int]) -> None:
        """Try one lambda for each K, and the highest too where that one gives no sound fit."""
        self._evaluate(ks, [SCREENING_LAMBDA])
        self._evaluate([k for k in ks if any(self._best_at(k).flaws)], COARSE_LAMBDAS[:1])

    def _descend(self) -> None:
        """Try the coarse lambdas at the best K, and its neighbours at the best lambda, until both stay."""
        tried = sorted({k for k, _ in self.points})
        while True:
            count = len(self.points)
            at = tried.index(self._winner().k)
            self._evaluate([tried[at]], COARSE_LAMBDAS)
            self._evaluate(tried[max(at - 1, 0) : at + 2], [self._best_at(tried[at]).lam])
            if len(self.points) == count:
                return

    def _warn_of_edges(self, best: Point, cap: int | None) -> None:
        tried = sorted({point.k for point in self.points.values()})
        remedy = (
            f"Widen {named('k')}; {named('overwrite')} on the same output reuses the cells so far"
            if cap is None
            else f"Raise {named('max_k')}, or {either('leave out -k', 'use n_communities=None')}"
        )
        # A fit that is not valid cannot win, though its loss may be lower. That can look like a minimum.
        lowest = min(self.points.values(), key=lambda point: point.mean)
        gap = best.mean - lowest.mean
        if len(tried) > 1 and (best.k == tried[-1] or best.k == tried[0] > 2):
            notify(
                f"The best K, {best.k}, is at the edge of the range tried ({tried[0]} to {tried[-1]}). "
                f"{remedy}"
            )
        elif lowest.k > best.k and gap > NOISE * best.error_against(lowest):
            notify(
                f"The held-out loss was still falling at K {lowest.k}, where no fit was valid and settled, "
                f"so K {best.k} may be too few. {LEAVE_OUT_K} to find many communities"
            )
        elif tried[-1] == cap and sum(k > 1.25 * best.k for k in tried) < 2:
            notify(
                f"The search for K stopped at its cap of {cap}, before larger values had clearly lost. "
                f"{remedy}"
            )

    def _winner(self) -> Point:
        while self._finish(point := choose(self.points.values())):
            pass
        return point

    def _finish(self, point: Point) -> bool:
        """Run a point's cut-short fits to their end; say if it had any.

        A trial may lose but never win: a spare community takes many iterations to merge with another.
        """
        cells = [self._known[point.k, fold] for fold in self.folds]
        unfinished = [rows for rows in cells if rows[point.lam]["stop_reason"] == Stop.TRIAL]
        for rows in unfinished:
            del rows[point.lam]
        if unfinished:
            self._evaluate([point.k], [point.lam], in_full=True)
        return bool(unfinished)

    def _search_k(self, explore: Callable[[Sequence[int]], None], cap: int) -> None:
        """Widen until two larger values have lost to the best, then halve the gaps beside it."""
        ladder = sorted({min(base << power, cap) for base in (2, 3) for power in range(cap.bit_length())})
        tried: list[int] = []
        fresh = ladder[:FIRST_KS]
        while fresh:
            explore(fresh)
            tried = sorted(tried + fresh)
            at = tried.index(self._winner().k)
            fresh = [k for k in ladder if k > tried[-1]][: max(at + 3 - len(tried), 0)]
            beside = tried[max(at - 1, 0) : at + 2]
            fresh = fresh or sorted({(k + tried[at]) // 2 for k in beside} - {*tried})

    def _evaluate(self, ks: Sequence[int], lambdas: Sequence[float], in_full: bool = False) -> None:
        wanted: Wanted = defaultdict(dict)
        for fold in self.folds:
            for k in ks:
                if missing := [lam for lam in lambdas if lam not in self._known[k, fold]]:
                    wanted[fold][k] = missing
        total = sum(len(missing) for cells in wanted.values() for missing in cells.values())
        new = sum((k, lam) not in self.points for k in ks for lam in lambdas)
        self.reused += 0 if in_full else len(self.folds) * new - total
        with Progress("Cross-validating") as progress:  # Each round decides the next, so no total is known.

            def save(rows: list[Record]) -> None:
                k = rows[0]["k"]
                fold = rows[0]["fold"]
                self._known[k, fold].update({row["lambda"]: row for row in rows})
                self.checkpoints.save(f"k{k}-fold{fold}", list(self._known[k, fold].values()))
                for _ in rows:
                    progress.advance(f"the cell of K {k}, fold {fold}")

            if wanted:
                self.cells.compute(wanted, in_full, save)
        for k in ks:
            for lam in lambdas:
                rows = [self._known[k, fold][lam] for fold in self.folds]
                losses = np.array([row["loss"] for row in rows], float)
                valid = 2 * sum(row["valid"] for row in rows) > len(rows) and not np.isnan(losses).any()
                settled = 2 * sum(row["settled"] for row in rows) > len(rows)
                self.points[k, lam] = Point(k, lam, losses, valid, settled)

    def rows(self) -> list[Record]:
        return [self._known[k, fold][lam] for k, lam in sorted(self.points) for fold in self.folds]

    def table(self, best: Point) -> list[Mean]:
        """Give each point's mean loss, its standard error, and that of its difference from `best`."""

        def finite(value: float) -> float | None:
            return value if math.isfinite(value) else None

        return [
            {
                "k": k,
                "lambda": lam,
                "valid": point.valid,
                "settled": point.settled,
                "mean": finite(point.mean),
                "se": finite(standard_error(point.losses)),
                "paired_se": finite(point.error_against(best)),
            }
            for (k, lam), point in sorted(self.points.items())
        ]
