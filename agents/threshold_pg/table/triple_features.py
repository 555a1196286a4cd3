"""Features for three receivers: summaries of the ages, plus a one-hot table that corrects them at small ages.

With so few receivers, close decisions in a few frequent states make most of the gap, and no summary gets
those right. A ridge penalty draws the table to 0, so it counts only where there are data.

A cell of the table is given by v_tx, the freshest receiver's lag, each receiver's *excess* over the freshest
one's age, and where it matters the receiver that is served.
"""

from math import prod

import numpy as np
from scipy import sparse

from agents.shared.task import Task
from agents.threshold_pg.table.features import FeatureMap, Rule, TableFeatures
from agents.threshold_pg.table.pooled_features import pooled_features
from agents.threshold_pg.table.splines import Rows
from gossip_env.support.arrays import IntArray

# From these values on, states share a cell. Higher ones would add cells that are seldom visited.
V_TX = 2
LAG = 2
EXCESS = 3
CELL_SHRINKAGE = 3.0  # The ridge penalty on the critic's cells. More gives less variance, and more bias.
RULE_SHRINKAGE = 1.0  # That on the thresholds' cells, which are fitted to the critic and not to noisy slots.


def triple_features(task: Task) -> TableFeatures:
    """The pooled features, each with a table added. The sampling threshold's does not depend on v_tx."""
    pooled = pooled_features(task)
    patterns = np.indices((EXCESS + 1,) * 3).min(axis=0) == 0  # One of the three excesses is always 0.
    number_of = (patterns.cumsum() - 1).reshape(patterns.shape)
    count = int(patterns.sum())

    def with_table(basis: FeatureMap, v_tx: int, lag: int, served: int, shrinkage: float) -> FeatureMap:
        """The basis, and a table that tells apart values up to `v_tx` and `lag`, and `served` receivers."""
        shape = v_tx + 1, lag + 1, count, served

        def rows(states: IntArray, receivers: IntArray) -> Rows:
            columns, weights = basis.rows(states, receivers)
            repeated = np.repeat(states, receivers.shape[1], axis=0)
            k = repeated[:, 0] * (v_tx > 0)
            least = repeated[:, 1:].min(axis=1)
            excess = np.minimum(task.canonical(repeated)[:, 1:] - least[:, None], EXCESS)
            cells = np.ravel_multi_index(
                (k, least - k, number_of[*excess.T], receivers.ravel() - 1), shape, mode="clip"
            )
            return Rows(
                np.column_stack([columns, basis.size + cells]),
                np.column_stack([weights, np.ones(len(cells))]),
            )

        ridge = shrinkage * sparse.eye_array(prod(shape))
        return FeatureMap(rows, sparse.block_diag([basis.roughness, ridge], format="csr"))

    def rule(old: Rule, basis: FeatureMap) -> Rule:
        return old._replace(
            basis=basis,
            start_thresholds=np.pad(old.start_thresholds, ((0, 0), (0, basis.size - old.basis.size))),
        )

    state = with_table(pooled.value, V_TX, LAG, 1, CELL_SHRINKAGE)
    return TableFeatures(
        state,
        state,
        with_table(pooled.transmit, V_TX, LAG, task.served, CELL_SHRINKAGE),
        state,
        rule(pooled.sampling_rule, with_table(pooled.sampling_rule.basis, 0, V_TX + LAG, 1, RULE_SHRINKAGE)),
        rule(pooled.serving_rule, with_table(pooled.serving_rule.basis, 1, LAG, task.served, RULE_SHRINKAGE)),
    )
