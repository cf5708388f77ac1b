"""This module checks the options of a fit, and resolves them once into a recipe."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields
from enum import Enum
from numbers import Integral, Real
from typing import Any

from ..errors import InputError
from ..methods.registry import METHODS, STARTS, THRESHOLDS
from ..options import FITTING, OPTIONS, named
from ..spelling import either

CHOICES: dict[str, Collection[str]] = {
    "method": METHODS,
    "select": ("degree-bic", "bic", "cv"),
    "threshold": THRESHOLDS,
    "completion": ("rescale", "svd"),
    "loss": ("deviance", "mse"),
}
MAX_GRID = 1000
DEFAULT_FOLDS = 10
_CV_DEFAULTS = {"folds": DEFAULT_FOLDS, "completion": "rescale", "loss": "deviance", "eval_folds": None}
GIVEN = "given"  # This is the name of a start that the user gave.


class Recipe(Enum):
    """A recipe names the function of `recipes.py` that does the fit."""

    FIXED_K = "K is given"
    SEARCH_K = "K, lambda or both are chosen by cross-validation"
    FIND_K = "K is found with the communities"


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def parse_ks(value: Any) -> tuple[int, ...] | None:
    """Parse K from 10, "2:12" (ends included), "4:40:4", "4,8,16" or a sequence.

    The result is None for "auto", and empty if no K is given.
    """
    given = value
    if value is None:
        return ()
    if isinstance(value, str):
        if value == "auto":
            return None
        try:
            numbers = [int(word) for word in value.split(":" if ":" in value else ",") if value]
            value = range(numbers[0], numbers[1] + 1, *numbers[2:]) if ":" in value else numbers
        except (ValueError, TypeError):
            value = [None]
    if isinstance(value, range) and value[MAX_GRID:]:
        raise InputError(f"The grid of K {given!r} has over {MAX_GRID} values. Use a step, or auto.")
    ks = list(value) if isinstance(value, Iterable) else [value]
    if not all(map(_is_integer, ks)):
        raise InputError(f"K must be like 10, 2:12, 4,8,16 or auto, not {given!r}.")
    if not ks:
        raise InputError(f"The grid of K {given!r} is empty. Write the lower end first, like 2:12.")
    if min(ks) < 2:
        raise InputError(f"K must be at least 2, not {min(ks)}.")
    return tuple(sorted(set(map(int, ks))))


def parse_lambdas(value: Any) -> tuple[float, ...] | None:
    """Parse 0.6, "0.3,0.5" or a sequence into lambdas in falling order. Give None for "auto"."""
    given = value
    if isinstance(value, str):
        if value == "auto":
            return None
        try:
            value = [float(word) for word in value.split(",")]
        except ValueError:
            value = []
    lambdas = list(value) if isinstance(value, Iterable) else [value]
    if not lambdas or not all(isinstance(lam, Real) and 0 <= float(lam) < 1 for lam in lambdas):
        raise InputError(f"lambda must be auto, or numbers from 0 up to but not 1, not {given!r}.")
    return tuple(sorted(set(map(float, lambdas)), reverse=True))


@dataclass
class FitOptions:
    """These are a fit's options. None means "not given"; once checked, each that applies has its value."""

    k: Any = None
    method: str = OPTIONS["method"].default
    lam: Any = OPTIONS["lam"].default
    select: str | None = None
    threshold: Any = None
    init: Any = None
    n_init: int | None = None
    max_iter: int = OPTIONS["max_iter"].default
    tol: float = OPTIONS["tol"].default
    seed: int = OPTIONS["seed"].default
    folds: int | None = None
    eval_folds: int | str | None = None
    completion: str | None = None
    loss: str | None = None
    max_k: int | None = None
    resolution: float | None = None
    stability: int | None = None

    def __post_init__(self) -> None:
        self.asked = {field.name: getattr(self, field.name) for field in fields(self)}
        self.ks = parse_ks(self.k)
        self.lambdas = parse_lambdas(self.lam)
        self.lambdas_were_given = self.lambdas is not None
        self._check_choices()
        self._check_numbers()
        self.recipe = self._choose_recipe()
        self._choose_defaults()
        self._check_combinations()

    def changed(self, **changes: Any) -> "FitOptions":
        """Give the options as they would be if the user had asked for these changes too."""
        return FitOptions(**self.asked | changes)

    @property
    def start_name(self) -> str:
        return self.init if isinstance(self.init, str) and self.init in STARTS else GIVEN

    @property
    def chooses_k(self) -> bool:
        return self.ks is None or len(self.ks) > 1

    def _check_choices(self) -> None:
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if value is None and OPTIONS[name].default is None:
                continue
            if not isinstance(value, str) or value not in choices:
                raise InputError(f"{named(name)} must be one of {', '.join(choices)}, not {value!r}.")

    def _check_numbers(self) -> None:
        if self.eval_folds == "all":
            self.eval_folds = self.folds or DEFAULT_FOLDS
        elif isinstance(self.eval_folds, str) and self.eval_folds.isdecimal():
            self.eval_folds = int(self.eval_folds)
        for option in FITTING:
            if option.least is None:
                continue
            value = getattr(self, option.name)
            if value is None and option.default is None:
                continue
            if not _is_integer(value) or value < option.least:
                raise InputError(
                    f"{named(option.name)} must be a whole number of at least {option.least}, not {value!r}."
                )
            setattr(self, option.name, int(value))
        if not isinstance(self.tol, Real) or not 0 <= self.tol < math.inf:
            raise InputError(f"{named('tol')} must be zero or more, not {self.tol!r}.")
        self.tol = float(self.tol)
        if self.resolution is not None:
            if not isinstance(self.resolution, Real) or not 1e-3 <= self.resolution <= 1e3:
                raise InputError(
                    f"{named('resolution')} must be from 0.001 to 1000, not {self.resolution!r}."
                )
            self.resolution = float(self.resolution)

    def _choose_recipe(self) -> Recipe:
        if self.ks == ():
            return Recipe.FIND_K
        if self.chooses_k or self.select == "cv":
            return Recipe.SEARCH_K
        return Recipe.FIXED_K

    def _choose_defaults(self) -> None:
        init = "spectral"
        threshold = "hard"
        if self.recipe is Recipe.FIND_K:
            self._check_finding_k()
            init = "multilevel"
            threshold = "evidence" if self.method == "cd" else "hard"
        self.tries_both_starts = self.init is None and init == "spectral"
        self.init = init if self.init is None else self.init
        self.threshold = self.threshold or threshold
        self.lambdas = self.lambdas or THRESHOLDS.load(self.threshold).lambdas

    def _check_finding_k(self) -> None:
        if self.start_name not in ("multilevel", GIVEN):
            raise InputError(
                f"{named('init', self.init)} needs the number of communities. "
                f"Give {named('k')}, or leave out {named('init')}."
            )
        if self.select == "cv":
            raise InputError(
                f"Cross-validation needs {named('k')}, such as 2:12 or auto. "
                f"Give it, or use {either('`spcacd fit` alone', 'no select')}."
            )

    def _applies(self, name: str, applies: bool, default: Any, needs: str) -> None:
        if getattr(self, name) is None:
            setattr(self, name, default if applies else None)
        elif not applies:
            raise InputError(f"{named(name)} applies only with {needs}. Leave it out, or add that.")

    def _check_combinations(self) -> None:
        searches = self.recipe is Recipe.SEARCH_K
        if THRESHOLDS.load(self.threshold).reads_edges and (self.method != "cd" or self.completion == "svd"):
            raise InputError(
                f"{named('threshold', self.threshold)} works on the edges themselves, so not with "
                f"{either('--method eig', 'SPCAEig')} or {named('completion', 'svd')}. "
                "Leave out one or the other."
            )
        multilevel = f"{named('init', 'multilevel')}, or with {either('no -k', 'n_communities=None')}"
        self._applies("resolution", self.start_name == "multilevel", None, multilevel)
        if self.select != "cv":
            several = self.lambdas is None or len(self.lambdas) > 1
            self._applies("select", several, "cv" if searches else "degree-bic", "several lambdas")
        self._applies("n_init", self.start_name == "random", 5, named("init", "random"))
        self._applies("max_k", self.ks is None, 64, named("k", "auto"))
        for name, default in _CV_DEFAULTS.items():
            self._applies(name, searches, default, f"{named('select', 'cv')}, or several values of K")
        if self.eval_folds and int(self.eval_folds) > (self.folds or 0):
            raise InputError(
                f"{named('eval_folds', self.eval_folds)} is more than the {self.folds} folds. Lower it."
            )
        if self.start_name == GIVEN and (self.ks is None or len(self.ks) > 1):
            raise InputError(
                f"A start of your own fixes K. Give one K, or an {named('init')} from {', '.join(STARTS)}."
            )

    def record(self) -> dict[str, Any]:
        """Give the options in a form that JSON can hold."""
        values = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "lam"}
        lambdas = list(self.lambdas) if self.lambdas else "auto"
        return values | {
            "k": "auto" if self.ks is None else list(self.ks) or None,
            "lambda": lambdas,
            "init": self.start_name,
        }
