"""This stage uses the features in an update. They count for the nodes that may move, and the others stay."""

from dataclasses import replace

import numpy as np

from ...engine.shards import Broadcast
from ...methods.features.topics import connected_within_topics, follow_topics
from ...methods.matrix.basis import Basis
from ...methods.tidying import with_merged_columns
from ..features import FeatureRule
from ..run import Following, Run
from ..settings import Recipe
from . import tidy, use_features
from .follow import are_topics
from .iterate import Fitted


def with_features(run: Run, plain: Fitted, following: Following) -> Fitted:
    """Refine `plain`, the update by the edges alone, with the features.

    With no K, the communities of `plain` are not yet split into pieces.
    """
    earlier, reach = following
    k_is_free = run.options.recipe is Recipe.FIND_K
    had_counted = earlier.feature_summary is not None and earlier.feature_summary["used"]
    if reach.is_unchanged and had_counted and not earlier.feature_arrays:  # An earlier release lost the rule.
        return replace(plain, feature_summary=earlier.feature_summary)
    if not earlier.feature_arrays:  # No features have counted so far, so these count for every node.
        plain = tidy.split_pieces(run, plain) if k_is_free and not reach.is_unchanged else plain
        whole = replace(plain, is_local=False)
        fitted = use_features.without_k(run, whole) if k_is_free else use_features.with_k(run, whole)
        return fitted if fitted.feature_rule else replace(fitted, is_local=True)
    rule = FeatureRule.of_arrays(earlier.feature_arrays)
    if reach.is_unchanged:
        rule = rule._replace(columns=rule.columns[run.engine.fetch(plain.origin)])
        return replace(plain, feature_summary=earlier.feature_summary, feature_rule=rule)
    if k_is_free:
        return _with_earlier_topics(run, plain, following, rule)
    return use_features.with_k(run, plain, reach.movable)


def _with_earlier_topics(run: Run, plain: Fitted, following: Following, rule: FeatureRule) -> Fitted:
    """Refit the topics from where they were. Each earlier community stays in its topic."""
    earlier, reach = following
    matrix = run.matrix
    count = len(rule.model.shares)
    with run.stage("features"):
        weights = plain.basis.changed(matrix, Basis.with_unit_rows)
        topic_or_none = np.append(rule.columns, np.full(weights.k - earlier.k, -1))
        by_topic = with_merged_columns(matrix, weights, topic_or_none, count)
        start = by_topic.changed(matrix, Basis.with_unit_rows)
        fitted, found = use_features.solve(run, plain, count, start, plain.best["lambda"])
    if found is None:
        return fitted
    with run.stage("features"):
        basis, topics = follow_topics(
            matrix, weights, rule.columns, found.basis, run.engine.shard(reach.movable)
        )
        parents = np.arange(basis.k)
        if not are_topics(earlier):
            basis, parents = connected_within_topics(matrix, basis, topics, run.method)
        origin = Broadcast(np.array, np.where(parents < earlier.k, parents, -1))
        return use_features.with_topics(run, replace(fitted, origin=origin), found, basis, topics[parents])
