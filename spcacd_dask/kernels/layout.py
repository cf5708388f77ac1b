"""This kernel makes a force-directed layout for the small networks that a report draws."""

import math

import numpy as np

from .jit import kernel, smaller


@kernel
def relax(
    x: np.ndarray,
    y: np.ndarray,
    first: np.ndarray,
    second: np.ndarray,
    pull: np.ndarray,
    steps: int,
    push: np.ndarray,
) -> None:
    """Move nodes in a unit square by Fruchterman and Reingold's forces. Gravity keeps components near."""
    n = len(x)
    spacing = 1.0 / math.sqrt(n)
    for step in range(steps):
        for a in range(n):
            push[0, a] = -2.0 * x[a]
            push[1, a] = -2.0 * y[a]
        for a in range(n):
            for b in range(n):
                dx = x[b] - x[a]
                dy = y[b] - y[a]
                force = spacing * spacing / (dx * dx + dy * dy + 1e-7)
                push[0, b] += dx * force
                push[1, b] += dy * force
        for edge in range(len(first)):
            a = first[edge]
            b = second[edge]
            dx = x[b] - x[a]
            dy = y[b] - y[a]
            force = pull[edge] * math.sqrt(dx * dx + dy * dy) / spacing
            push[0, a] += dx * force
            push[1, a] += dy * force
            push[0, b] -= dx * force
            push[1, b] -= dy * force
        heat = 0.1 * (1.0 - step / steps) ** 2 + 1e-3
        for a in range(n):
            length = math.sqrt(push[0, a] ** 2 + push[1, a] ** 2) + 1e-12
            x[a] += push[0, a] * smaller(1.0, heat / length)
            y[a] += push[1, a] * smaller(1.0, heat / length)
