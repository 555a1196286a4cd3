"""Features for any number of receivers: summaries of their ages, with coefficients that all share.

    m = the least receiver age      lag = m − v_tx      excess_i = v_i − m

The learner is not told the graph. In a small network without symmetry it also gets a term for each receiver
and each pair, from which it can learn who hears whom. No feature grows faster than the ages do.

The functions below take states (n, 1 + N) and c receivers to serve in each, (n, c). They return a row of
features for each state, or for each of the n · c pairs if the features depend on the receiver.
"""

from collections.abc import Callable
from itertools import combinations_with_replacement
from typing import Any

import numpy as np
from scipy import sparse

from agents.shared.task import START_THRESHOLD, Task, one_hot
from agents.threshold_pg.table.features import FeatureMap, Rule, TableFeatures, no_receiver
from agents.threshold_pg.table.splines import Rows
from gossip_env.support.arrays import FloatArray, IntArray

MOST_TOLD_APART = 8  # Up to this many receivers get terms of their own, whose number grows as N².
SHRINKAGE = 0.5  # The ridge penalty for each receiver, as the noise in the cost grows with their number.

SIZES = ("v_tx", "lag", "mean excess", "most excess")  # The other summaries lie between 0 and 1.
# The features that come first in a basis, and that have no ridge penalty.
LINEAR = ("one", "v_tx", "lag", "mean excess")
CONSTANT = ("one",)

Describe = Callable[[IntArray, IntArray], FloatArray]


def pooled_features(task: Task) -> TableFeatures:
    """The features of the critic and of the actor's two thresholds.

    The sampling threshold τ is linear in features of the receivers' ages. The logit of serving receiver i is
    slope · (v_i − v_tx − threshold), with a threshold that is linear in features of the state and of i.
    """
    apart = not task.symmetric and task.receivers <= MOST_TOLD_APART

    def basis(shared: Describe, individual: Describe, free: tuple[str, ...]) -> FeatureMap:
        def rows(states: IntArray, receivers: IntArray) -> Rows:
            weights = shared(states, receivers)
            if apart:
                weights = np.hstack([weights, individual(states, receivers)])
            return Rows(np.broadcast_to(np.arange(weights.shape[1]), weights.shape), weights)

        state = np.zeros((1, 1 + task.receivers), dtype=np.int64)
        ridge = np.full(rows(state, no_receiver(state)).weights.size, SHRINKAGE * task.receivers)
        ridge[: len(free)] = 0
        return FeatureMap(rows, sparse.diags_array(ridge).tocsr())

    def rule(quantity: Callable[[IntArray, IntArray], IntArray], features: FeatureMap) -> Rule:
        return Rule(quantity, features, np.ones(1), START_THRESHOLD * np.eye(1, features.size))

    state = basis(_state, _each_receiver, free=LINEAR)
    transmit = basis(_transmitting, _each_served, free=LINEAR)
    sampling_rule = rule(lambda states, _: states[:, 0], basis(_ages, _each_excess, free=CONSTANT))
    serving_rule = rule(_own_lag, basis(_serving, _each_served, free=CONSTANT))
    return TableFeatures(state, state, transmit, state, sampling_rule, serving_rule)


def _own_lag(states: IntArray, receivers: IntArray) -> IntArray:
    return np.ravel(np.take_along_axis(states, receivers, axis=1) - states[:, :1])


def _least_lag(states: IntArray) -> Any:
    return states[:, 1:].min(axis=1) - states[:, 0]


def _excess(states: IntArray) -> Any:
    return states[:, 1:] - states[:, 1:].min(axis=1, keepdims=True)


def _outer(left: FloatArray, right: FloatArray) -> FloatArray:
    """Every product of a column of `left` and a column of `right`."""
    return (left[:, :, None] * right[:, None, :]).reshape(len(left), left.shape[1] * right.shape[1])


def _ages(states: IntArray, _: IntArray) -> FloatArray:
    """What the sampling threshold may depend on: anything but v_tx."""
    m = states[:, 1:].min(axis=1)
    excess = _excess(states)
    levels = np.column_stack([np.ones(len(m)), m >= 1, m >= 2, m >= 3, m >= 5])
    spread = np.column_stack([np.ones(len(m)), excess.mean(axis=1), (excess >= 1).mean(axis=1)])
    return np.column_stack([_outer(levels, spread), m, excess.max(axis=1), (excess >= 2).mean(axis=1)])


def _summary(states: IntArray) -> dict[str, Any]:
    k = states[:, 0]
    excess = _excess(states)
    lag = _least_lag(states)
    return {
        "one": np.ones(len(k)),
        "v_tx": k,
        "lag": lag,
        "mean excess": excess.mean(axis=1),
        "most excess": excess.max(axis=1),
        "v_tx ≥ 1": k >= 1,
        "v_tx ≥ 2": k >= 2,
        "lag ≥ 1": lag >= 1,
        "lag ≥ 2": lag >= 2,
        "share with excess ≥ 1": (excess >= 1).mean(axis=1),
        "share with excess ≥ 2": (excess >= 2).mean(axis=1),
    }


def _state(states: IntArray, _: IntArray) -> FloatArray:
    """The summary, and its products but those of two sizes, which would grow faster than the ages."""
    summary = _summary(states)
    pairs = combinations_with_replacement([name for name in summary if name != "one"], 2)
    products = [1.0 * summary[first] * summary[second] for first, second in pairs if second not in SIZES]
    return np.column_stack([*summary.values(), *products])


def _served(states: IntArray, receivers: IntArray) -> FloatArray:
    """How old the served receiver is among the others, times a few summaries of the state."""
    lag = _least_lag(states)
    excess = _excess(states)
    own = np.take_along_axis(excess, receivers - 1, axis=1).ravel()
    standing = np.column_stack([own >= 1, own >= 2, _share_fresher(excess, receivers)])
    context = _per_receiver(
        np.column_stack([np.ones(len(lag)), lag >= 1, (excess >= 1).mean(axis=1)]), receivers
    )
    return np.hstack([_outer(standing, context), own[:, None] * context[:, 1:]])


def _share_fresher(excess: IntArray, receivers: IntArray) -> FloatArray:
    """The share of receivers that are fresher than the served one.

    Offsets keep the rows apart, so that one binary search serves all. Comparing all pairs would take N² a
    state.
    """
    rows = np.arange(len(excess))[:, None]
    count = excess.shape[1]
    apart = excess + rows * (excess.max(initial=0) + 1)
    fresher = np.searchsorted(np.sort(apart).ravel(), np.take_along_axis(apart, receivers - 1, axis=1))
    return np.ravel((fresher - rows * count) / count)


def _per_receiver(features: FloatArray, receivers: IntArray) -> FloatArray:
    return np.repeat(features, receivers.shape[1], axis=0)


def _transmitting(states: IntArray, receivers: IntArray) -> FloatArray:
    """The features of a transmission's Q."""
    shared = _per_receiver(_state(states, receivers), receivers)
    return np.hstack([shared, _own_lag(states, receivers)[:, None], _served(states, receivers)])


def _serving(states: IntArray, receivers: IntArray) -> FloatArray:
    """The features of the serving threshold."""
    summary = np.column_stack(list(_summary(states).values()))
    return np.hstack([_per_receiver(summary, receivers), _served(states, receivers)])


def _each_excess(states: IntArray, _: IntArray) -> FloatArray:
    return np.hstack([_excess(states), _excess(states) >= 1], dtype=np.float64)


def _each_receiver(states: IntArray, _: IntArray) -> FloatArray:
    """Each receiver's excess, and the smaller excess of each pair."""
    excess = _excess(states)
    (i, j) = np.triu_indices(states.shape[1] - 1, 1)
    return np.hstack([_each_excess(states, _), np.minimum(excess[:, i], excess[:, j])], dtype=np.float64)


def _each_served(states: IntArray, receivers: IntArray) -> FloatArray:
    """For the served receiver's own coefficients: 1, the lag, and each receiver's excess."""
    lag = _least_lag(states)
    which = one_hot(receivers.ravel() - 1, states.shape[1] - 1)
    return _outer(which, _per_receiver(np.column_stack([np.ones(len(lag)), lag, _excess(states)]), receivers))
