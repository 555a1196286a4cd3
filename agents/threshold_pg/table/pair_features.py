"""Features for two receivers: piecewise-linear tables over the paper's coordinates.

    k = v_tx      m = the smaller of the receivers' ages      lag = m − k      d = their difference

The critic's V and Q are such tables, and so are the actor's thresholds: τ on v_tx for sampling, and θ on d
for serving. Unless the receivers are interchangeable, there is a table for each *side* (which receiver is
older), and where it matters for each receiver served.
"""

import numpy as np

from agents.shared.task import START_THRESHOLD, Task
from agents.threshold_pg.table.features import FeatureMap, Rule, TableFeatures
from agents.threshold_pg.table.splines import Rows, Spline
from gossip_env.support.arrays import IntArray

# The knots of each coordinate: close together at the common, small ages.
V_TX = (0, 1, 2, 3, 4, 5, 6, 8, 11, 16, 48)
LAG = (0, 1, 2, 3, 5, 8, 16, 48)
DIFFERENCE = (0, 1, 2, 4, 8, 16, 48)
FINE = (0, 1, 2, 3, 4, 6, 8, 11, 16, 24, 48)  # For m or the lag in the smaller tables, of two coordinates.
# Each coordinate's weight in the roughness penalty. Values bend most along k, at the sampling threshold.
STIFFNESS = {"k": 0.2, "m": 1.0, "lag": 0.5, "d": 3.0}
# The weight of the critic's prior model. Nearer 1, V's errors in seldom visited states would feed back.
TRUST = 0.65


def pair_features(task: Task) -> TableFeatures:
    """τ is a table over (m, d), and the serving threshold on d is a table over (k, lag)."""
    sides = served = task.served

    def basis(knots: dict[str, tuple[int, ...]], per_receiver: bool = False) -> tuple[FeatureMap, Spline]:
        spline = Spline(task.v_max, list(knots.values()), sides * served if per_receiver else sides)

        def rows(states: IntArray, receivers: IntArray) -> Rows:
            k, v_1, v_2 = np.repeat(states, receivers.shape[1], axis=0).T
            m = np.minimum(v_1, v_2)
            coordinates = {"k": k, "m": m, "lag": m - k, "d": _difference(states, receivers)}
            table = (v_2 > v_1) * (sides - 1)
            if per_receiver and served > 1:
                table = 2 * table + receivers.ravel() - 1
            return spline.rows(table, *(coordinates[name] for name in knots))

        return FeatureMap(rows, spline.roughness([STIFFNESS[name] for name in knots])), spline

    whole_state = {"k": V_TX, "lag": LAG, "d": DIFFERENCE}
    value = basis(whole_state)[0]
    transmit = basis(whole_state, per_receiver=True)[0]
    # A sample's outcome does not depend on v_tx: the step from which Theorem 1 follows.
    sample = basis({"m": FINE, "d": DIFFERENCE})[0]
    tau = np.full((sides, sample.size // sides), START_THRESHOLD)

    serving, spline = basis({"k": V_TX, "lag": FINE}, per_receiver=True)
    lags = np.tile(spline.knots[1], len(spline.knots[0]))
    # Tables 0 and 3 serve the older receiver, from a total lag d + lag on. The others start unlikely.
    slopes = np.array([1.0, -1.0, -1.0, 1.0])[: spline.tables]
    theta = slopes[:, None] * (START_THRESHOLD - lags)

    sampling_rule = Rule(lambda states, _: states[:, 0], sample, np.ones(sides), tau)
    return TableFeatures(
        value, value, transmit, sample, sampling_rule, Rule(_difference, serving, slopes, theta), TRUST
    )


def _difference(states: IntArray, receivers: IntArray) -> IntArray:
    return np.repeat(np.abs(states[:, 1] - states[:, 2]), receivers.shape[1])
