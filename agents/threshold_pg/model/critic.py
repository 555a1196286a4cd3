"""The critic of any model: `table/least_squares.py`, with priors that know nothing of what a slot does.

    Q(s, a) = TRUST · V(s) + a smooth function of s + a term of s alone,      the last two for each action

A slot moves the state little, so V(s) is the prior model of V(s'). What is left is far smoother than Q, and
pooling it over nearby states takes off most of the noise. A state's own term is drawn towards 0, so it counts
only where many slots show that the smooth function misses a kink.
"""

import math

import numpy as np
from scipy import sparse

from agents.shared.experience import Batch
from agents.shared.model_task import ModelTask
from agents.shared.state_table import StateTable
from agents.shared.storage import Arrays, nested, part
from agents.threshold_pg.model.tables import is_a_sum, smooth_tables
from agents.threshold_pg.shared.discount import discount_after
from agents.threshold_pg.table.features import FeatureMap
from agents.threshold_pg.table.least_squares import LinearCritic, Priors, scaled
from agents.threshold_pg.table.splines import Matrix, Rows
from gossip_env.support.arrays import IntArray

TRUST = 0.8  # Nearer 1, V's errors in seldom visited states would feed back.
SMOOTHING = 20.0  # The weight of the roughness, as a multiple of the setting `critic_smoothing`.
OWN_TERM = 10.0  # The weight of an own term's square, beside the roughness.
OWN_TERM_OF_A_SUM = 0.1  # The same where the smooth function is a sum of splines, which misses far more.
SHRINKAGE = 1e-7  # The same for the splines' entries, which a sum of splines does not determine.
VALUE_SMOOTHING = 0.01  # V is fitted to Q without noise, so it needs little.
MOST_ENTRIES = 800  # Of the smooth function. The work of a fit grows with their cube.
MOST_OWN_TERMS = 4_096  # The first states to be met get one. Those are mostly the common ones.


class ModelCritic(LinearCritic):
    """Each action is a kind of its own, and V and every Q have the same features."""

    def __init__(self, task: ModelTask, smoothing: float) -> None:
        self._smooth = smooth_tables(task, range(task.width), MOST_ENTRIES)
        self._room = min(math.prod(map(len, task.ranges)), MOST_OWN_TERMS)
        self._known = StateTable(task.width, 1, int(task.corners.max()))  # The states with an own term.
        own_term = OWN_TERM_OF_A_SUM if is_a_sum(task, range(task.width), MOST_ENTRIES) else OWN_TERM
        roughness = [
            self._smooth.roughness + SHRINKAGE * sparse.eye_array(self._smooth.size),
            own_term * sparse.eye_array(self._room),
        ]
        self._features = FeatureMap(self._rows, sparse.block_diag(roughness, format="csr"))
        super().__init__(self._features, {f"action_{one}": self._features for one in range(task.actions)})
        self._smoothing = SMOOTHING * smoothing
        self._slots = 0.0
        self._baseline = 0.0  # Taken off every cost, so that the priors do not depend on where 0 lies.

    @property
    def _value(self) -> FeatureMap:
        return self._features

    def add(self, batch: Batch) -> None:
        if self._slots == 0:
            self._baseline = float(-batch.rewards.mean())
        self._slots += len(batch.actions)
        self._meet(np.vstack([batch.states[:1], batch.reached, batch.states]))
        costs = -batch.rewards - self._baseline
        for action, sums in enumerate(self._sums.values()):
            taken = batch.actions == action
            states, start, onward = self._tally(batch.states[taken], batch.reached[taken])
            counts = np.bincount(start)
            x, prior_model = self._features_in(action, states)
            sums.add(x, counts, onward - scaled(counts, prior_model), np.bincount(start, costs[taken]))

    def _meet(self, states: IntArray) -> None:
        """Give new states an own term, in the order met, while there is room."""
        if room := self._room - len(self._known):
            new = states[self._known.find(states) < 0]
            new = new[np.sort(np.unique(new, axis=0, return_index=True)[1])][:room]
            self._known.find_or_add(new, np.zeros((len(new), 1)))

    def _rows(self, states: IntArray, receivers: IntArray) -> Rows:
        smooth = self._smooth.rows(states, receivers)
        own = self._known.find(states)
        columns = np.column_stack([smooth.columns, self._smooth.size + np.maximum(own, 0)])
        return Rows(columns, np.column_stack([smooth.weights, own >= 0]))

    def _priors(self) -> Priors:
        return Priors(self._smoothing, VALUE_SMOOTHING, discount_after(self._slots))

    def _features_in(self, kind: int, states: IntArray) -> tuple[Matrix, Matrix]:
        f = self._features.matrix(states)
        return f, TRUST * f

    def arrays(self) -> Arrays:
        played = np.array([self._slots, self._baseline])
        return super().arrays() | {"played": played, **nested("known", self._known.arrays())}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        self._slots, self._baseline = arrays["played"].tolist()
        self._known.restore(part("known", arrays))
        if len(self._known) > self._room:
            raise ValueError(f"the critic has room for {self._room} states, got {len(self._known)}")
