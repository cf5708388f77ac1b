"""The method with dense matrices, written straight from the paper."""

import numpy as np
from scipy.special import entr


def normalise(v, method):
    norms = v.sum(axis=1, keepdims=True) if method == "cd" else np.linalg.norm(v, axis=0, keepdims=True)
    return v / np.where(norms > 0, norms, 1)


def step(a, v, lam, method, soft=False):
    t = a @ v
    if method == "cd":
        t = t / np.where(v.sum(axis=0) > 0, v.sum(axis=0), 1)
    else:
        t = t @ np.linalg.pinv(v.T @ t) @ (v.T @ v)
    bound = lam * np.abs(t).max(axis=1, keepdims=True)
    return normalise(np.where(t > bound, t - soft * bound, 0), method)


def projection(a, v):
    q = v @ np.linalg.pinv(v)
    return q @ a @ q


def pair_losses(a, p, kind, clip):
    if kind == "mse":
        return (a - p) ** 2
    if kind == "poisson":
        p = np.maximum(p, clip)
        return 2 * (a * np.log(np.where(a > 0, a, 1) / p) - a + p)
    p = np.clip(p, clip, 1 - clip)
    return -2 * np.where(a > 0, np.log(p), np.log1p(-p))


def clip_of(a):
    return min(1e-3, np.count_nonzero(a) / (len(a) * (len(a) - 1)) / 100)


def folds(n, salt, count):
    """The fold of every pair, by the hash that docs/method.md gives."""
    i, j = np.indices((n, n)).astype(np.uint64)
    x = (np.minimum(i, j) << np.uint64(32) | np.maximum(i, j)) ^ np.uint64(salt)
    x = (x ^ x >> np.uint64(30)) * np.uint64(0xBF58476D1CE4E5B9)
    x = (x ^ x >> np.uint64(27)) * np.uint64(0x94D049BB133111EB)
    x ^= x >> np.uint64(31)
    return ((x & np.uint64(0xFFFFFFFF)) * np.uint64(count) >> np.uint64(32)).astype(int)


def code_length(a, labels, time=1.0):
    """The two-level map equation, less the nodes' own entropy."""
    z = np.eye(labels.max() + 1)[labels]
    flows = z.T @ a @ z
    volumes, cuts = flows.sum(axis=1), time * (flows.sum(axis=1) - flows.diagonal())
    return -entr(cuts.sum()) + 2 * entr(cuts).sum() - entr(cuts + volumes).sum()
