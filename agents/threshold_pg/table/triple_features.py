"""Features for three receivers: the pooled ones, and a table that corrects them in each state of small ages.

With so few receivers, close decisions in a few frequent states make most of the gap, and no summary gets
those right. The prior draws the table to 0, so it counts only where there are data.
"""

import numpy as np
from scipy import sparse

from agents.shared.task import Task
from agents.threshold_pg.table.features import Basis, Features, Rule
from agents.threshold_pg.table.pooled_features import pooled_features
from agents.threshold_pg.table.splines import Rows
from gossip_env.support.arrays import IntArray

V_TX, LAG, EXCESS = 2, 2, 3  # From these on, ages share a cell.
CELL_SHRINKAGE, RULE_SHRINKAGE = 3.0, 1.0


def triple_features(task: Task) -> Features:
    """The sampling threshold's table does not see v_tx."""
    pooled = pooled_features(task)
    patterns = np.indices((EXCESS + 1,) * 3).min(axis=0) == 0
    number_of, count = (patterns.cumsum() - 1).reshape(patterns.shape), int(patterns.sum())

    def with_table(basis: Basis, v_tx: int, lag: int, served: int, shrinkage: float) -> Basis:
        shape = v_tx + 1, lag + 1, count, served

        def rows(states: IntArray, receivers: IntArray) -> Rows:
            columns, weights = basis.rows(states, receivers)
            repeated = np.repeat(states, receivers.shape[1], axis=0)
            k, least = repeated[:, 0] * (v_tx > 0), repeated[:, 1:].min(axis=1)
            excess = np.minimum(task.canonical(repeated)[:, 1:] - least[:, None], EXCESS)
            cells = np.ravel_multi_index(
                (k, least - k, number_of[*excess.T], receivers.ravel() - 1), shape, mode="clip"
            )
            return Rows(
                np.column_stack([columns, basis.size + cells]),
                np.column_stack([weights, np.ones(len(cells))]),
            )

        return Basis(
            rows,
            sparse.block_diag(
                [basis.roughness, shrinkage * sparse.eye_array(int(np.prod(shape)))], format="csr"
            ),
        )

    def rule(old: Rule, basis: Basis) -> Rule:
        return old._replace(
            basis=basis,
            start_thresholds=np.pad(old.start_thresholds, ((0, 0), (0, basis.size - old.basis.size))),
        )

    state = with_table(pooled.value, V_TX, LAG, 1, CELL_SHRINKAGE)
    return Features(
        state,
        state,
        with_table(pooled.transmit, V_TX, LAG, task.served, CELL_SHRINKAGE),
        state,
        rule(pooled.sampling_rule, with_table(pooled.sampling_rule.basis, 0, V_TX + LAG, 1, RULE_SHRINKAGE)),
        rule(pooled.serving_rule, with_table(pooled.serving_rule.basis, 1, LAG, task.served, RULE_SHRINKAGE)),
    )
