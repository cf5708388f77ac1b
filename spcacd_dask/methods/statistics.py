"""Several of the tests for structure share these two formulas."""

from typing import Any

import numpy as np


def divergence(share: Any, by_chance: Any) -> Any:
    """Give the Kullback-Leibler divergence of a share from the share that chance would give, in nats."""
    p = np.clip(share, 1e-9, 1 - 1e-9)
    q = np.clip(by_chance, 1e-9, 1 - 1e-9)
    return p * np.log(p / q) + (1 - p) * np.log((1 - p) / (1 - q))


def log_factorial(x: np.ndarray) -> np.ndarray:
    """Give log x! to six decimals. SciPy has it too, but takes longer to import than a small fit to run."""
    x = np.maximum(x, 0.0)
    y = x + 3  # Stirling's series is precise only from about here.
    series = (y + 0.5) * np.log(y) - y + np.log(2 * np.pi) / 2 + 1 / (12 * y) - 1 / (360 * y**3)
    return series - np.log((x + 1) * (x + 2) * y)  # x! = y! / ((x + 1) (x + 2) y)
