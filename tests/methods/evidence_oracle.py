"""The evidence rule with dense arrays, written from docs/method.md. It has no bound and no shortcut."""

from collections import Counter
from typing import NamedTuple

import numpy as np
from scipy.special import entr

PRIOR, LOYALTY, CLOSE, STRONGEST, MOST = 0.7, 0.2, 0.15, 16, 32
FAINT, SLACK = 0.03, 0.1


class Background(NamedTuple):
    links: np.ndarray
    shares: np.ndarray
    mixing: float
    dispersion: float


def homes_of(v):
    return np.where(v.any(axis=1), v.argmax(axis=1), -1)


def dispersion_of(a, homes):
    terms = []
    for home in np.unique(homes[homes >= 0]):
        rows = a[(homes == home) & a.any(axis=1)]
        edges, shares = np.count_nonzero(rows, axis=1), rows @ (homes == home) / rows.sum(axis=1)
        chance = edges @ shares / edges.sum()
        terms.extend(edges * (shares - chance) ** 2 / max(chance * (1 - chance), 1e-3))
    return np.mean(terms)


def background_of(a, v):
    members = np.eye(v.shape[1] + 1)[homes_of(v), :-1]
    links = members.T @ a @ members
    links /= links.sum()
    shares = links.sum(axis=1)
    mixing = np.clip((1 - links.trace()) / (1 - shares @ shares), 0.02, 0.95)
    for k, row in enumerate(links):
        others = np.delete(np.arange(len(links)), k)
        row[others[np.argsort(-row[others], kind="stable")[STRONGEST:]]] = 0
    return Background(links, shares, mixing, dispersion_of(a, homes_of(v)))


def _added(affinity, explained):
    return affinity @ explained / explained.sum()


def _refitted(w, base, affinity, explained, steps):
    for _ in range(steps):
        explained = explained / explained.sum() * (w / (base + _added(affinity, explained)) @ affinity)
    return explained


def _first(w, affinity, mixing, bonus, present, background, anchored, branches):
    scores = np.where(affinity.any(axis=0), w @ np.log1p(affinity / mixing) + bonus, -np.inf)
    if present is None:
        return scores.argmax()
    if anchored:
        branches["anchored"] += scores.argmax() != present
        return present
    links, shares, *_ = background
    is_close = links[present] * shares[present] > CLOSE * links[present, present] * shares
    is_barred = is_close & (w @ affinity <= w @ affinity[:, present])
    is_barred[present] = False
    branches["close"] += is_barred[scores.argmax()]
    return np.where(is_barred, -np.inf, scores).argmax()


def _base_rates(w, homes, first, own_share, mixing, background):
    links, shares, measured_mixing, _ = background
    own_links = own_share * np.bincount(homes + 1, w, len(shares) + 1)[1:] / w.sum()
    others = max(shares[first] - own_share, own_share)
    with np.errstate(divide="ignore", invalid="ignore"):
        rates = mixing / measured_mixing * (links[first] - own_links) / (others * shares)
    rates = np.where(links[first] > 0, np.maximum(rates, mixing), mixing)
    rates[first] = mixing
    return np.append(rates, mixing)[homes]


def _with_further(w, base, affinity, explained, typical, loyalty, prior, lam, penalty, branches):
    def tried(k):
        """Give the weight that k would explain, its gain, and its gain at most; or None below the bar."""
        added, tied = _added(affinity, explained), w @ (affinity[:, k] > 0)
        trial = affinity[:, k] * tied / (tied + explained.sum())
        weight = w @ (trial / (trial + base + added))
        if weight < lam * min(typical[k], explained.max()):
            return None
        share = weight / (weight + explained.sum())
        won = w @ np.log1p(share * affinity[:, k] / (base + (1 - share) * added)) + loyalty[k]
        given_up = share * added / (base + added)
        return weight, won + w @ np.log1p(-given_up), won - w @ given_up

    others = np.flatnonzero((explained == 0) & (np.count_nonzero(affinity, axis=0) >= 2))
    scores = {k: trial[2] + prior[k] for k in others if (trial := tried(k)) and trial[2] >= penalty}
    for k in sorted(scores, key=scores.get, reverse=True)[: MOST - 1]:
        if (trial := tried(k)) and trial[1] >= penalty:
            branches["typical"] += trial[0] < lam * explained.max()
            explained[k] = trial[0]
            explained = _refitted(w, base, affinity, explained, 1)
    return _refitted(w, base, affinity, explained, 1)


def step(a, v, lam, mixing, background, anchored=False):
    """Give the next V, the share of the weight left unexplained, and how often each branch counted."""
    degrees, homes, branches = a.sum(axis=1), homes_of(v), Counter()
    volumes = degrees @ v
    shares = np.maximum(volumes / volumes.sum(), 1e-300)
    least_penalty = 3 if background.dispersion < 1.25 else 0
    penalty = (0.5 + lam) * max(1 + entr(shares).sum() / 2, least_penalty)
    typical = 1.1 * (1 - mixing) * volumes / np.maximum(np.count_nonzero(v, axis=0), 1)
    out, explained_weight = np.zeros_like(v), 0.0
    ties = np.where(v >= FAINT, v, 0)
    for i in np.flatnonzero(a @ v.any(axis=1)):
        near = np.flatnonzero(a[i])
        unit, own_share = len(near) / degrees[i], degrees[i] / volumes.sum()
        w = a[i, near] * unit
        without_own = np.maximum(shares - v[i] * own_share, 1e-6 * shares)
        affinity = (1 - mixing) * ties[near] / without_own
        loyalty, prior = LOYALTY * (v[i] > 0), PRIOR * np.log(without_own)
        present = homes[i] if homes[i] >= 0 and affinity[:, homes[i]].any() else None
        first = _first(w, affinity, mixing, loyalty + prior, present, background, anchored, branches)
        base = _base_rates(w, homes[near], first, own_share * (first == present), mixing, background)
        branches["background"] += (base > mixing).any()
        row = _refitted(w, base, affinity, np.eye(len(shares))[first], 1)
        row = _with_further(w, base, affinity, row, unit * typical, loyalty, prior, lam, penalty, branches)
        if np.count_nonzero(row) == 1:  # Against a flat background, a pure row explains this.
            row[first] = w @ (affinity[:, first] / (mixing + affinity[:, first]))
        explained_weight += row.sum() / unit
        if anchored:
            row = np.where(np.arange(len(row)) == first, row, np.minimum(row, 0.99 * row[first]))
        out[i] = row / row.sum()
        still_overlaps = min(np.count_nonzero(out[i]), np.count_nonzero(v[i])) > 1
        if still_overlaps and np.minimum(out[i], v[i]).sum() > 1 - SLACK:
            branches["slack"] += 1
            out[i] = v[i]
    return out, 1 - explained_weight / (a @ v.any(axis=1)).sum(), branches
