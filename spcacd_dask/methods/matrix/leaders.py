"""The leaders are the few nodes with the highest scores, and are the same however the rows are cut."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True)
class Leaders:
    """The leaders stand in falling order of score. Among equal scores, the lowest node is first."""

    nodes: np.ndarray
    scores: np.ndarray
    most: int

    @classmethod
    def among(cls, nodes: np.ndarray, scores: np.ndarray, most: int) -> "Leaders":
        if len(scores) > most:
            kept = scores >= np.partition(scores, -most)[-most]
            nodes = nodes[kept]
            scores = scores[kept]
        order = np.lexsort((nodes, -scores))[:most]
        return cls(nodes[order], scores[order], most)

    def __add__(self, other: "Leaders") -> "Leaders":
        return self.among(np.append(self.nodes, other.nodes), np.append(self.scores, other.scores), self.most)
