"""The paper's OCCAM graphs are drawn block by block, straight into a store.

The edges between two row blocks come from a seed of their own. Both blocks draw them, each keeping
its own direction, so the matrix is symmetric with no shuffle.
"""

from dataclasses import asdict, dataclass
from typing import Any

import numpy as np

from ..engine.budget import Need, require_disk
from ..engine.threads import Engine
from ..errors import InputError
from ..kernels import occam
from ..notices import notify
from ..options import named
from ..read.edges import check_node_count
from ..storage.location import Location
from . import blocking, store
from .planting import check_draw
from .shuffle import block_from_keys

HUB_THETA = 5.0


@dataclass(frozen=True)
class OccamModel:
    """The model is P = alpha Theta Z B Z' Theta, with B = (1 - rho) I + rho and rows of Z that sum to 1."""

    nodes: int
    k: int
    degree: float = 50.0
    overlap: float = 0.1
    rho: float = 0.1
    hubs: float = 0.0
    seed: int = 0

    def __post_init__(self) -> None:
        check_node_count(self.nodes, named("nodes"))
        if not 2 <= self.k <= self.nodes:
            raise InputError(f"K must be from 2 to the {self.nodes:,} nodes, not {self.k}.")
        if not 0 < self.degree < self.nodes - 1:
            raise InputError(
                f"{named('degree')} must be above 0 and below {self.nodes - 1:,}, not {self.degree}."
            )
        check_draw(self.seed, overlap=self.overlap, rho=self.rho, hubs=self.hubs)

    def plant(self) -> tuple[np.ndarray, np.ndarray]:
        """Draw each node's communities, padded with -1, and whether it is a hub. The order is shuffled."""
        k = self.k
        mixed = round(self.overlap * self.nodes)
        triples = mixed // 4 if k == 3 else 0
        communities = np.full((self.nodes, 3 if k == 3 else 2), -1, np.int32)
        communities[:, 0] = np.arange(self.nodes, dtype=np.int32) % k
        gap = 1 + np.arange(mixed, dtype=np.int32) // k % (k - 1)
        communities[:mixed, 1] = (communities[:mixed, 0] + gap) % k
        communities[:triples] = np.arange(communities.shape[1])
        random = np.random.default_rng(self.seed)
        return communities[random.permutation(self.nodes)], random.random(self.nodes) < self.hubs

    def alpha(self, communities: np.ndarray, is_hub: np.ndarray) -> float:
        """Give the scale that makes the wanted mean degree, were no probability capped at 1."""
        theta = np.where(is_hub, HUB_THETA, 1.0)
        sizes = (communities >= 0).sum(axis=1)
        mass = sum(np.bincount(column + 1, theta / sizes, self.k + 1)[1:] for column in communities.T)
        within = np.sum(np.square(mass)) - np.sum(theta**2 / sizes)
        total = (1 - self.rho) * within + self.rho * (theta.sum() ** 2 - np.sum(theta**2))
        if total <= 0:
            raise InputError(
                f"No two nodes share a community, so there can be no edges. Raise {named('rho')}."
            )
        return float(self.degree * self.nodes / total)

    def truth(self) -> Any:
        """Give Z as a SciPy CSR array."""
        import scipy.sparse

        communities = self.plant()[0]
        sizes = (communities >= 0).sum(axis=1)
        entries = (np.repeat(1 / sizes, sizes), communities[communities >= 0], np.append(0, np.cumsum(sizes)))
        return scipy.sparse.csr_array(entries, shape=(self.nodes, self.k)).sorted_indices()


@dataclass(frozen=True)
class _OccamPlan:
    model: OccamModel
    alpha: float
    cuts: np.ndarray
    communities: np.ndarray
    members: np.ndarray  # These are the nodes of each block and group; see `occam.draw_tile`.
    starts: np.ndarray
    target: Location


def _groups(
    communities: np.ndarray, is_hub: np.ndarray, cuts: np.ndarray, k: int
) -> tuple[np.ndarray, np.ndarray]:
    members = []
    starts = []
    before = 0
    for start, stop in zip(cuts[:-1], cuts[1:], strict=True):
        listed = np.column_stack([np.full(stop - start, -1), communities[start:stop]])
        rows, slots = np.nonzero((listed >= 0) | (np.arange(listed.shape[1]) == 0))
        group = 2 * (listed[rows, slots] + 1) + is_hub[start + rows]
        members.append((start + rows[np.argsort(group, kind="stable")]).astype(np.int32))
        starts.append(before + np.append(0, np.cumsum(np.bincount(group, minlength=2 * k + 2))))
        before += len(rows)
    return np.concatenate(members), np.array(starts)


def _draw_block(index: int, plan: _OccamPlan) -> store.BlockRecord:
    model = plan.model
    (start, stop) = plan.cuts[index : index + 2].tolist()
    keys = np.empty(int(1.2 * model.degree * (stop - start)) + 64, np.uint64)
    filled = 0
    base = int(np.random.SeedSequence(model.seed).generate_state(1, np.uint64)[0])
    for other in range(len(plan.cuts) - 1):
        low, high = sorted((index, other))
        tile = (np.uint64(base ^ (low << 32 | high)), plan.starts[low], plan.starts[high], plan.members)
        rule = (plan.communities, plan.alpha, float(model.rho), HUB_THETA, index == low, index == high)
        while (reached := occam.draw_tile(*tile, *rule, keys, filled)) < 0:
            keys = np.concatenate([keys, np.empty_like(keys)])
        filled = reached
    keys[:filled].sort()
    return store.write_block(plan.target, index, block_from_keys(keys[:filled], start, stop), model.nodes)


def write_occam(model: OccamModel, engine: Engine, target: Location) -> None:
    """Draw a graph into a store. Its blocks follow from the model alone, and so are the same anywhere."""
    n = model.nodes
    cost = model.nodes * (model.degree + blocking.ROW_COST)
    size = blocking.usual_block_size(cost)
    engine.budget.require(
        "Generating this graph", Need(40 * n, 24 * n, blocking.BUILD_BYTES * min(size, cost), received=48 * n)
    )
    require_disk(target, n * (4 * model.degree + 8), "Generating this graph")
    communities, is_hub = model.plant()
    alpha = model.alpha(communities, is_hub)
    if alpha * (HUB_THETA**2 if is_hub.any() else 1) > 1:
        notify("Some edge probabilities were capped at 1, so the mean degree falls short")
    cuts = blocking.cut_rows(np.full(n, model.degree), size)
    plan = _OccamPlan(model, alpha, cuts, communities, *_groups(communities, is_hub, cuts, model.k), target)
    blocks = engine.collect(_draw_block, range(len(cuts) - 1), plan, "Generating")
    if not any(block["nonzeros"] for block in blocks):
        raise InputError(f"The generated graph has no edges. Raise {named('degree')}.")
    origin: store.Origin = {"input": "OCCAM model", "model": asdict(model), "dropped": {}, "signature": None}
    store.write_manifest(target, blocks, {"kind": "range", "first": 0}, origin)
