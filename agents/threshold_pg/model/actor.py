"""ThresholdPG's actor on a model: a gate for each action in the hint `thresholds`, then a softmax.

    P(a | no later gate takes the slot) = σ(slope · (a's variable − τ(the other variables)))

τ is a smooth table, and the sign of the slope is the threshold's direction. The last action in the hint is
asked first. If no gate takes the slot, the actions without a threshold share it, by logits that are smooth
tables of all the variables. If none of those is allowed, it goes to action 0.
"""

from typing import NamedTuple

import numpy as np
from scipy import sparse
from torch import nn

from agents.shared.model_task import ModelTask
from agents.shared.task import one_hot
from agents.threshold_pg.model.tables import smooth_tables
from agents.threshold_pg.table.features import FeatureMap, Rule, no_receiver
from agents.threshold_pg.table.splines import Rows
from agents.threshold_pg.table.threshold_actor import Gate, GatedActor
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

START_SLOPE = 0.01  # All but flat, so it starts at random, with no direction to unlearn.
TENSION = 0.1  # Tables level off beyond the visited states. A straight line there may lead into a trap.
MOST_THRESHOLDS = 700  # The entries of one threshold's table. The work of a step grows with their cube.
MOST_LOGITS = 1_200  # The same for the tables of all the actions without a threshold.


class Threshold(NamedTuple):
    """An action's threshold in a column of the state. `direction` is 1 from it upward, and −1 downward."""

    action: int
    column: int
    direction: int


class ModelActor(GatedActor):
    """Its arguments and results are by action. `GatedActor` has them in the order of the decision list."""

    def __init__(self, task: ModelTask, smoothing: float) -> None:
        super().__init__()
        gated = [action for action, _ in task.thresholds]
        free = [action for action in range(1, task.actions) if action not in gated]
        self.gates = nn.ModuleList(
            Gate(_threshold_rule(task, column), rising=False) for _, column in task.thresholds
        )
        self.others = Gate(_free_rule(task, len(free)), rising=False)
        self._task = task
        self._smoothing = smoothing
        self._free = len(free)
        self._actions = np.array([0, *free, *gated])  # The action of each choice.

    @property
    def thresholds(self) -> list[Threshold]:
        """Those of the hint, in its order, with their directions as learned so far."""
        pairs = zip(self._task.thresholds, self._gates, strict=True)
        return [Threshold(*hint, 1 if gate.slopes.item() > 0 else -1) for hint, gate in pairs]

    def threshold_places(self, number: int, states: IntArray) -> FloatArray:
        """That threshold at these states' other variables, as a real place in its own one's range. (n,)."""
        return self._gates[number].read(states, no_receiver(states))[0]

    def chances(self, states: IntArray, masks: BoolArray) -> FloatArray:
        """The stochastic policy, shape (n, actions)."""
        by_choice = self(states, self._open_choices(masks)).detach().exp().numpy()
        # If a user's masks forbid even action 0, its chance as the last resort goes to those allowed.
        chances = (by_choice @ one_hot(self._actions, self._task.actions) + np.finfo(float).tiny) * masks
        return np.asarray(chances / chances.sum(axis=1, keepdims=True))

    def preferences(self, states: IntArray, masks: BoolArray | None = None) -> FloatArray:
        if masks is None:
            masks = np.ones((len(states), self._task.actions), dtype=bool)
        by_choice = super().preferences(states, self._open_choices(masks))
        preferences = np.full(masks.shape, -np.inf)
        np.maximum.at(preferences.T, self._actions, by_choice.T)
        return np.where(masks, preferences, -np.inf)

    def improve(self, states: IntArray, visits: FloatArray, costs: FloatArray) -> None:
        is_open = self._open_choices(np.isfinite(costs))
        super().improve(states, visits, np.where(is_open, costs[:, self._actions], np.inf))

    def _open_choices(self, masks: BoolArray) -> BoolArray:
        """The masks by choice. An action 0 that has a gate is first in the list too, as the last resort."""
        is_open = masks[:, self._actions]
        if 0 in self._actions[1:]:
            is_open[:, 0] = False
        is_open[:, 0] |= ~is_open[:, 1 : 1 + self._free].any(axis=1)
        return is_open

    @property
    def _gates(self) -> list[Gate]:
        return list(self.gates)  # type: ignore[arg-type]

    def _parts(self, states: IntArray) -> list[tuple[Gate, IntArray]]:
        free = np.tile(np.arange(self._free), (len(states), 1))
        return [(self.others, free), *((gate, no_receiver(states)) for gate in self._gates)]


def _threshold_rule(task: ModelTask, column: int) -> Rule:
    others = [other for other in range(task.width) if other != column]
    basis = smooth_tables(task, others, MOST_THRESHOLDS, TENSION)
    return Rule(
        lambda states, _: task.positions(states)[:, column],
        basis,
        np.array([START_SLOPE]),
        np.zeros((1, basis.size)),
    )


def _free_rule(task: ModelTask, count: int) -> Rule:
    """A table for each of `count` actions. Nothing is compared with it, so it is just minus the logit."""
    groups = max(count, 1)
    one = smooth_tables(task, range(task.width if count else 0), MOST_LOGITS // groups, TENSION)

    def rows(states: IntArray, numbers: IntArray) -> Rows:
        shared = one.rows(states, numbers)
        columns = np.repeat(shared.columns, count, axis=0) + one.size * numbers.reshape(-1, 1)
        return Rows(columns, np.repeat(shared.weights, count, axis=0))

    basis = FeatureMap(rows, sparse.block_diag([one.roughness] * groups, format="csr"))
    return Rule(lambda _, numbers: 0 * numbers.ravel(), basis, np.ones(groups), np.zeros((groups, one.size)))
