"""Once their edges have placed new nodes, this module moves them by the step of the fit with features."""

from dataclasses import replace

import numpy as np
import scipy.sparse

from ..errors import InputError
from ..fit.features import FeatureRule
from ..fit.outcome import Outcome
from ..graph.store import Block
from ..methods.features.mixture import step_block
from ..methods.features.topics import within_topics
from ..methods.matrix.basis import Basis
from ..methods.matrix.passes import merge_rows
from ..read.features.sources import FeatureSource, GraphNodes

STEPS = 4


def _compressed(
    rule: FeatureRule, features: FeatureSource, nodes: GraphNodes, is_new: np.ndarray
) -> np.ndarray:
    """Give Y, the compressed features, for the new nodes."""
    row_of = np.where(is_new, np.cumsum(is_new) - 1, -1)
    compressed = np.zeros((int(is_new.sum()), rule.compression.width), np.float32)
    for chunk in features.matched(nodes).chunks():
        new_rows = chunk.where((chunk.nodes >= 0) & is_new[chunk.nodes])
        if len(new_rows.nodes):
            compressed[row_of[new_rows.nodes]] = rule.compression.apply(rule.encoding.encode(new_rows.values))
    if len(compressed) and not compressed[:, -1].any():
        raise InputError("None of the new nodes has features there. Check that the two use the same ids.")
    return compressed


def with_features(
    result: Outcome,
    block: Block,
    is_new: np.ndarray,
    basis: Basis,
    features: FeatureSource,
    nodes: GraphNodes,
) -> Basis:
    """Give V with the new nodes moved by their features. `block` has only their rows, and `basis` has all."""
    assert result.feature_arrays is not None
    rule = FeatureRule.of_arrays(result.feature_arrays)
    compressed = _compressed(rule, features, nodes, is_new)
    if not len(compressed):
        return basis
    shared = (compressed @ rule.rotation).astype(np.float32)
    has_features = compressed[:, -1] > 0
    width = len(rule.model.shares)
    to_model = scipy.sparse.csr_array(
        (np.ones(basis.k), (np.arange(basis.k), rule.columns)), (basis.k, width)
    )
    # A column of the model that no community uses gets a prior of practically zero.
    is_used = to_model.sum(axis=0) > 0
    model = rule.model._replace(log_priors=np.where(is_used, rule.model.log_priors, -700.0))
    # The step reads a row's own V beside its neighbours', so the new nodes are put first.
    order = np.argsort(~is_new, kind="stable")
    renumbered = replace(block, indices=np.argsort(order).astype(np.uint32)[block.indices])
    current = Basis.from_matrix(basis.matrix()[order] @ to_model)
    for _ in range(STEPS):
        rows, _sums = step_block(renumbered, current, shared, has_features, model)
        current, _tally = merge_rows(0, is_new[order], current, rows)
    if len(set(rule.columns.tolist())) == basis.k:
        rows = Basis.from_matrix(rows.matrix() @ to_model.T).above(result.summary["lambda"])
    else:
        rows = within_topics(block, basis[is_new], rows.labels(), rule.columns, basis)
    return merge_rows(0, is_new, basis, rows)[0]
