"""OCCAM gives each node its memberships by projecting its point on the communities' centres."""

import numpy as np

from ...kernels.packed import TINY


def without_faint(memberships: np.ndarray, least: float) -> np.ndarray:
    """Drop the memberships below `least`. A node's largest is spared, and is made 1 if it is not positive."""
    rows = np.arange(len(memberships))
    largest = memberships.argmax(axis=1)
    kept = np.where(memberships >= least, memberships, 0)
    top = memberships[rows, largest]
    kept[rows, largest] = np.where(top > TINY, top, 1)
    return kept


def project(points: np.ndarray, centres: np.ndarray, cut: bool = True) -> np.ndarray:
    projected = points @ np.linalg.pinv(centres)
    lengths = np.maximum(np.linalg.norm(projected, axis=1, keepdims=True), 1e-300)
    return without_faint(projected / lengths, cut / len(centres))
