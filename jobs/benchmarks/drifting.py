"""This module makes a planted graph that changes: its groups are born, split, merge and end."""

import numpy as np

INNER_DEGREE = 12
OUTER_DEGREE = 2


def replaced_edges(pairs: np.ndarray, share: float, seed: int) -> np.ndarray:
    """Replace a share of the edges by new ones, between randomly drawn ends of the graph's edges."""
    random = np.random.default_rng(seed)
    pairs = pairs.copy()
    dropped = random.choice(len(pairs), int(share * len(pairs)), replace=False)
    pairs[dropped] = random.choice(pairs.ravel(), (len(dropped), 2))
    return pairs


class Drifting:
    def __init__(self, groups: int, size: int, seed: int) -> None:
        self.size = size
        self.random = np.random.default_rng(seed)
        self.members = {group: group * size + np.arange(size) for group in range(groups)}
        self.next_group = groups
        self.next_node = groups * size
        self.pairs = np.vstack([self._edges_of(nodes) for nodes in self.members.values()])

    @property
    def nodes(self) -> np.ndarray:
        return np.concatenate(list(self.members.values()))

    def _inner(self, nodes: np.ndarray) -> np.ndarray:
        chance = max(INNER_DEGREE / len(nodes), 0.4)
        return nodes[np.argwhere(np.triu(self.random.random((len(nodes), len(nodes))) < chance, 1))]

    def _edges_of(self, nodes: np.ndarray) -> np.ndarray:
        near = np.repeat(nodes, OUTER_DEGREE // 2)
        return np.vstack(
            [self._inner(nodes), np.column_stack([near, self.random.choice(self.nodes, len(near))])]
        )

    def _add(self, nodes: np.ndarray) -> int:
        self.members[self.next_group] = nodes
        self.next_group += 1
        return self.next_group - 1

    def bear(self) -> int:
        nodes = self.next_node + np.arange(self.size)
        self.next_node += self.size
        self.pairs = np.vstack([self.pairs, self._edges_of(nodes)])
        return self._add(nodes)

    def end(self, group: int) -> None:
        self.pairs = self.pairs[~np.isin(self.pairs, self.members.pop(group)).any(axis=1)]

    def merge(self, group: int, other: int) -> None:
        nodes = self.members[group]
        others = self.members.pop(other)
        self.members[group] = np.append(nodes, others)
        drawn = self._inner(self.members[group])
        self.pairs = np.vstack([self.pairs, drawn[np.isin(drawn, nodes).sum(axis=1) == 1]])

    def split(self, group: int) -> int:
        """Split two fifths of a group off, and give the number of their new group."""
        nodes = self.members[group]
        piece, self.members[group] = np.split(nodes, [2 * len(nodes) // 5])
        lasting = self.pairs[~np.isin(self.pairs, nodes).all(axis=1)]
        self.pairs = np.vstack([lasting, self._inner(piece), self._inner(self.members[group])])
        return self._add(piece)
