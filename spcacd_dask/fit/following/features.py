"""An update finds the nodes whose features have changed by a hash of each node's row."""

import numpy as np

from ...errors import InputError
from ...read.features.sources import Matched
from ..features import FeatureRule
from ..outcome import Outcome
from . import hashes


def changed_features(matched: Matched, result: Outcome, old_rows: np.ndarray) -> np.ndarray:
    """Mark the nodes whose features are not those that the earlier result was fitted with.

    Today's are encoded as those were, so that a table which was only saved again shows no change.
    """
    everyone = np.ones(len(old_rows), bool)
    nobody = np.zeros(len(old_rows), bool)
    if not result.summary.get("features"):
        return everyone
    if (
        not result.feature_arrays
        or result.hashes is None
        or hashes.FEATURES not in result.hashes.column_names
    ):
        return nobody
    encoding = FeatureRule.of_arrays(result.feature_arrays).encoding
    today = np.zeros(len(old_rows), np.float32)
    try:
        for chunk in (chunk.where(chunk.nodes >= 0) for chunk in matched.chunks()):
            if len(chunk.nodes):
                today[chunk.nodes] = hashes.hash_features(encoding.encode(chunk.values))
    except InputError:  # The table has other columns now.
        return everyone
    return ~np.isclose(today, result.hashes[hashes.FEATURES].to_numpy()[old_rows], 1e-5, 1e-5)
