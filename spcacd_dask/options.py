"""The options of a fit, checked in one place for the command line and the estimators."""

import math
from collections.abc import Collection, Iterable
from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any

from .errors import InputError
from .methods.registry import METHODS, STARTS, THRESHOLDS

CHOICES: dict[str, Collection[str]] = {
    "method": METHODS,
    "select": ("degree-bic", "bic", "cv"),
    "threshold": THRESHOLDS,
    "completion": ("rescale", "svd"),
    "loss": ("deviance", "mse"),
}
MAX_GRID = 1000
DEFAULT_FOLDS = 10
_CV_DEFAULTS = {"folds": DEFAULT_FOLDS, "completion": "rescale", "loss": "deviance"}


class Default(str):
    """The value that an option has with K given, marked as not chosen by the user."""


HARD, SPECTRAL = Default("hard"), Default("spectral")


def _flag(name: str) -> str:
    return "--" + name.replace("_", "-")


def _is_integer(value: Any) -> bool:
    return isinstance(value, Integral) and not isinstance(value, bool)


def parse_ks(value: Any) -> tuple[int, ...] | None:
    """10, "2:12" (ends included), "4:40:4", "4,8,16" or a sequence. None stands for "auto".

    With no K at all, there are none.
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
    if isinstance(value, range) and len(value) > MAX_GRID:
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
    """0.6, "0.3,0.5" or a sequence, in falling order. None stands for "auto"."""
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
    """None means "not given". After checking, each option that applies has its value."""

    k: Any = None
    method: str = "cd"
    lam: Any = "auto"
    select: str | None = None
    threshold: str = HARD
    init: Any = SPECTRAL
    n_init: int | None = None
    max_iter: int = 100
    tol: float = 1e-3
    seed: int = 0
    folds: int | None = None
    eval_folds: int | str | None = None
    completion: str | None = None
    loss: str | None = None
    max_k: int | None = None
    resolution: float | None = None
    stability: int | None = None

    def __post_init__(self) -> None:
        self.asked = {field.name: getattr(self, field.name) for field in fields(self)}
        self.ks, self.lambdas = parse_ks(self.k), parse_lambdas(self.lam)
        for name, choices in CHOICES.items():
            value = getattr(self, name)
            if not (isinstance(value, str) and value in choices) and (
                value is not None or name in ("method", "threshold")
            ):
                raise InputError(f"{_flag(name)} must be one of {', '.join(choices)}, not {value!r}.")
        if self.eval_folds == "all":
            self.eval_folds = self.folds or DEFAULT_FOLDS
        elif isinstance(self.eval_folds, str) and self.eval_folds.isdecimal():
            self.eval_folds = int(self.eval_folds)
        for name, least in dict(
            n_init=1, max_iter=1, seed=0, folds=2, eval_folds=2, max_k=2, stability=0
        ).items():
            value = getattr(self, name)
            if value is None and name not in ("max_iter", "seed"):
                continue
            if not _is_integer(value) or value < least:
                raise InputError(f"{_flag(name)} must be a whole number of at least {least}, not {value!r}.")
            setattr(self, name, int(value))
        if not isinstance(self.tol, Real) or not 0 <= self.tol < math.inf:
            raise InputError(f"--tol must be zero or more, not {self.tol!r}.")
        self.tol = float(self.tol)
        if self.resolution is not None:
            if not isinstance(self.resolution, Real) or not 1e-3 <= self.resolution <= 1e3:
                raise InputError(f"--resolution must be from 0.001 to 1000, not {self.resolution!r}.")
            self.resolution = float(self.resolution)
        self._choose_defaults()
        self._check_combinations()

    def _choose_defaults(self) -> None:
        if self.finds_k and isinstance(self.init, Default):
            self.init = "multilevel"
        if self.finds_k and isinstance(self.threshold, Default) and self.method == "cd":
            self.threshold = "evidence"
        self.threshold = str(self.threshold)
        self.lambdas = self.lambdas or THRESHOLDS.load(self.threshold).lambdas

    def changed(self, **changes: Any) -> "FitOptions":
        """As if the user had asked for these too."""
        return FitOptions(**self.asked | changes)

    @property
    def finds_k(self) -> bool:
        return self.ks == ()

    @property
    def start_name(self) -> str:
        return str(self.init) if isinstance(self.init, str) and self.init in STARTS else "given"

    @property
    def cross_validates(self) -> bool:
        return self.select == "cv" or self.ks is None or len(self.ks) > 1

    def _applies(self, name: str, applies: bool, default: Any, needs: str) -> None:
        if getattr(self, name) is None:
            setattr(self, name, default if applies else None)
        elif not applies:
            raise InputError(f"{_flag(name)} applies only with {needs}. Leave it out, or add that.")

    def _check_combinations(self) -> None:
        if self.finds_k and self.start_name not in ("multilevel", "given"):
            raise InputError(
                f"--init {self.init} needs the number of communities. Give -k, or leave out --init."
            )
        if self.finds_k and self.select == "cv":
            raise InputError(
                "Cross-validation needs -k, such as 2:12 or auto. Give it, or use `spcacd fit` alone."
            )
        if THRESHOLDS.load(self.threshold).reads_edges and (self.method != "cd" or self.completion == "svd"):
            raise InputError(
                f"--threshold {self.threshold} works on the edges themselves, so not with --method eig or "
                "--completion svd. Leave out one or the other."
            )
        self._applies("resolution", self.start_name == "multilevel", None, "--init multilevel, or with no -k")
        if self.select != "cv":
            several = self.lambdas is None or len(self.lambdas) > 1
            self._applies(
                "select", several, "cv" if self.cross_validates else "degree-bic", "several lambdas"
            )
        self._applies("n_init", self.start_name == "random", 5, "--init random")
        self._applies("max_k", self.ks is None, 64, "-k auto")
        for name, default in (*_CV_DEFAULTS.items(), ("eval_folds", None)):
            self._applies(name, self.cross_validates, default, "--select cv, or several values of K")
        if self.eval_folds and int(self.eval_folds) > (self.folds or 0):
            raise InputError(f"--eval-folds {self.eval_folds} is more than the {self.folds} folds. Lower it.")
        if self.start_name == "given" and (self.ks is None or len(self.ks) > 1):
            raise InputError(
                f"A start of your own fixes K. Give one K, or an --init from {', '.join(STARTS)}."
            )

    def record(self) -> dict[str, Any]:
        """As JSON can hold them."""
        values = {field.name: getattr(self, field.name) for field in fields(self) if field.name != "lam"}
        lambdas = list(self.lambdas) if self.lambdas else "auto"
        return values | {
            "k": "auto" if self.ks is None else list(self.ks) or None,
            "lambda": lambdas,
            "init": self.start_name,
        }
