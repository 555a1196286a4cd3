"""ThresholdPG's critic on a graph: off-policy least-squares policy evaluation, through a learned linear
model.

f(s) are a state's features, of which the last is 1, and the differential value is V = f·w. A prior model
without gossip predicts f(s') as g(s, a). Three regressions give the Q of any policy:

    cost            ≈ f(s)·c + the action's own cost
    V(s') − g·w     ≈ x(s, a)·u            one fit for each kind of action: idle, transmit, sample
    V(s)            ≈ cost + γ V(s') − ρ   LSTD for the policy's actions, in a sample of recent states

x is the prior model's prediction if nothing arrives. For a transmission it also holds what an arrival
*clears* (how far f falls), and the served receiver's lag. ρ is the average cost, which centring f removes. w
≥ 0, as values never fall when an age grows (the paper's Lemma 2).

The second fit needs only the sums Σ x xᵀ and Σ x (f(s') − g)ᵀ, which do not depend on w, so the slots are not
kept.
"""

from typing import Any

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve
from scipy.sparse import csr_array

from agents.shared.experience import Batch
from agents.shared.storage import Arrays, nested, part
from agents.shared.task import TRANSMIT, Task
from agents.threshold_pg.graph.actor import QWeights
from agents.threshold_pg.graph.lstd import ANCHOR, Effects, Projection, value_weights
from agents.threshold_pg.graph.prior_model import (
    USUAL_ARRIVAL,
    EventCounts,
    Outcomes,
    Rates,
    as_predicted,
)
from agents.threshold_pg.graph.stale_features import Levels
from agents.threshold_pg.shared.discount import discount_after
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

# Each fit has priors, which trade variance for bias. Smoothing draws neighbouring knots' weights together,
# shrinkage draws those of single receivers and of pairs to 0, and a ridge draws all to 0.
# These three are for the fit of the next state, as multiples of the setting `critic_smoothing`.
SMOOTHING = 0.01
SHRINKAGE = 1.0
RIDGE = 0.02
# These four are for the fit of the cost, which is taken to depend on the ages themselves above all.
COST_SMOOTHING = 0.1
COST_SHRINKAGE = 0.01
AGES_RIDGE = 1e-3
OTHERS_RIDGE = 1.0

EARLY_SLOTS = 30_000  # After n slots V's prior counts 1 + EARLY_SLOTS / n times, or a first fit may diverge.
LASTING = 0.1  # From EARLY_SLOTS on it fades to this share, or V could not follow a steep penalty.
THINNING = 10  # To save time, one in this many exactly predicted slots is fitted, and stands for the rest.
COSTED_SLOTS = 500  # About how many slots of a batch the cost is fitted to. It has little noise.
ROWS_AT_ONCE = 512  # Few enough for their features to stay in the processor's cache.
# V's priors, as shares of the number of states in which it is fitted.
VALUE_SMOOTHING = 1e-3
VALUE_SHRINKAGE = 3e-3
VALUE_RIDGE = 1e-5


class _Sums:
    """The normal equations of a regression of y on x: `gram` = Σ x xᵀ and `moments` = Σ x yᵀ."""

    def __init__(self, inputs: int, outputs: int) -> None:
        self.gram = np.zeros((inputs, inputs))
        self.moments = np.zeros((inputs, outputs))

    def add(self, x: FloatArray, y: FloatArray) -> None:
        used, x = _without_zeros(x)
        self.gram[np.ix_(used, used)] += x.T @ x
        moved, y = _without_zeros(y)
        self.moments[np.ix_(used, moved)] += x.T @ y

    def variances(self, one: int) -> FloatArray:
        """The variance of each entry of x. Entry `one` is always 1, so its row has the count and sums."""
        count = max(self.gram[one, one], 1e-9)
        return np.asarray(np.maximum(np.diag(self.gram) / count - (self.gram[one] / count) ** 2, 0))


class GraphCritic:
    """Estimates Q for any policy. `levels` computes f, and `smoothing` is the setting `critic_smoothing`.

    Its use is: `add` batches, fit `effects`, make a `projection` on some states, and `evaluate` policies
    there.
    """

    def __init__(self, task: Task, levels: Levels, smoothing: float) -> None:
        self._task = task
        self._levels = levels
        self._smoothing = smoothing
        self._kinds = int(levels.kinds.max()) + 1
        sizes = levels.size, levels.size + levels.cleared + 2 * self._kinds, levels.size
        self._sums = [_Sums(size, levels.size) for size in sizes[: 2 + task.samples]]
        self._w = np.zeros(levels.size)
        self._costs = _Sums(levels.size + task.actions, 1)
        self._luck = EventCounts(task, levels.kinds)  # Pickles hold this attribute by its name.

    @property
    def _rates(self) -> Rates:
        return self._luck.rates

    def add(self, batch: Batch) -> None:
        """Add a batch to the sums of the first two regressions."""
        kinds = self._task.kind_of(batch.actions)
        (changed, arrived) = self._luck.count(batch)
        weights = self._slot_weights(batch, changed, arrived)
        for kind, sums in enumerate(self._sums):
            for rows in _in_chunks((kinds == kind) & (weights > 0), batch.states):
                slots = batch.states[rows], batch.actions[rows]
                possible = Outcomes(self._task, self._levels, kind, *slots)
                residuals = self._residuals(
                    possible, batch.actions[rows], batch.reached[rows], changed[rows], arrived[rows]
                )
                roots = np.sqrt(weights[rows, None])
                sums.add(roots * self._inputs(kind, *slots, possible), roots * residuals)
        some = slice(None, None, 1 + len(kinds) // COSTED_SLOTS)
        chosen = batch.actions[some, None] == np.arange(self._task.actions)
        self._costs.add(np.hstack([self._levels.of(batch.states[some]), chosen]), -batch.rewards[some, None])

    def _slot_weights(self, batch: Batch, changed: FloatArray, arrived: FloatArray) -> IntArray:
        """Each slot's weight in the fit, which thins out those that the prior model predicts exactly."""
        predicted = as_predicted(self._task, batch, changed, arrived)
        return np.where(predicted, THINNING * (predicted.cumsum() % THINNING == 1), 1)

    def _residuals(
        self,
        possible: Outcomes,
        actions: IntArray,
        reached: IntArray,
        changed: FloatArray,
        arrived: FloatArray,
    ) -> FloatArray:
        """f(s') − g. As a control variate, g is taken at the slot's own change and arrival."""
        return self._levels.of(reached) - possible.expected(changed, arrived)

    def _prior_share(self, slots: float) -> float:
        """How much of the prior on V is left after so many slots."""
        return float(np.clip((EARLY_SLOTS / slots) ** 2, LASTING, 1))

    def fade(self, share: float) -> None:
        """Multiply the sums by this forgetting factor, as earlier policies visited other states."""
        for sums in (*self._sums, self._costs):
            sums.gram *= share
            sums.moments *= share

    def effects(self) -> Effects:
        """Solve the first two regressions, which do not depend on the policy."""
        levels = self._levels
        kinds = []
        for sums in self._sums:
            if not sums.moments.any():
                kinds.append(sums.moments.copy())
                continue
            variances = sums.variances(levels.size - 1)
            blocks = np.split(variances, [levels.size, levels.size + levels.cleared])
            parts = [levels.prior(block, SMOOTHING, SHRINKAGE) for block in blocks[:-1] if len(block)]
            prior = block_diag(*parts, SHRINKAGE * np.diag(blocks[-1])) + _ridge(variances, RIDGE)
            kinds.append(_solve(sums.gram + self._smoothing * prior, sums.moments))
        variances = self._costs.variances(levels.size - 1)
        prior = block_diag(
            levels.prior(variances[: levels.size], COST_SMOOTHING, COST_SHRINKAGE),
            0 * np.eye(self._task.actions),
        )
        ridge = np.full(len(variances), AGES_RIDGE)
        ridge[: levels.parts.ages.start] = OTHERS_RIDGE if levels.age_steps.size else AGES_RIDGE
        costs = _solve(self._costs.gram + prior + _ridge(variances, ridge), self._costs.moments)[:, 0]
        return Effects(kinds, costs[: levels.size], costs[levels.size :])

    def projection(self, effects: Effects, states: IntArray) -> Projection:
        """Prepare the LSTD fit of V in these states, shape (n, 1 + N)."""
        levels = self._levels
        f = self._levels.of(states)
        state_costs = f @ effects.state_costs
        means = f.mean(axis=0)
        f -= means
        gram = f.T @ f
        slots = sum(sums.gram[levels.size - 1, levels.size - 1] for sums in self._sums)
        prior = levels.prior(np.diag(gram), VALUE_SMOOTHING, VALUE_SHRINKAGE)
        prior += _ridge(np.diag(gram), VALUE_RIDGE)
        left = self._prior_share(slots)
        matrix = (1 + ANCHOR) * gram + left * (1 + EARLY_SLOTS / slots) * prior
        discount = discount_after(slots)
        onward = [self._onward(kind, effect) for kind, effect in enumerate(effects.kinds)]
        moments = [np.zeros(effect.shape) for effect in onward]
        none = np.full(len(states), -1)
        return Projection(
            effects, states, f, state_costs, gram, matrix, discount, onward, moments, none, left < 1, means
        )

    def evaluate(self, fit: Projection, actions: IntArray) -> QWeights:
        """The Q of the policy that takes these actions (n,) in the fit's states, less what all actions share.

        Few actions differ from the last policy's, so the fit's sums are updated in place for those alone.
        """
        changed = actions != fit.actions
        self._add_moments(fit, np.where(changed, fit.actions, -1), -1)
        self._add_moments(fit, np.where(changed, actions, -1), 1)
        fit.actions[:] = actions
        self._w = value_weights(fit, self._w)
        return self._q_weights(fit.effects, self._w)

    def _add_moments(self, fit: Projection, actions: IntArray, sign: int) -> None:
        """Add ± Σ x fᵀ for each kind of action, over the states whose action is not −1."""
        for kind, total in enumerate(fit.moments):
            for rows in _in_chunks(self._task.kind_of(actions) == kind, fit.states):
                slots = fit.states[rows], actions[rows]
                used, x = _without_zeros(
                    self._inputs(kind, *slots, Outcomes(self._task, self._levels, kind, *slots))
                )
                moved, f = _without_zeros(fit.f[rows] + fit.means)  # Before centring, most of f is 0.
                products = np.outer(x.sum(axis=0), -fit.means)
                products[:, moved] += x.T @ f
                total[used] += sign * products

    def _onward(self, kind: int, effect: FloatArray) -> Any:
        """The matrix that takes x to E[f(s')]. It is sparse if the prior model has needed no correction."""
        size = self._levels.size
        cleared = self._levels.cleared
        guess = np.eye(len(effect), size)
        if kind == TRANSMIT:
            guess[size : size + cleared, :cleared] = -USUAL_ARRIVAL * np.eye(cleared)
        return guess + effect if effect.any() else csr_array(guess)

    def _q_weights(self, effects: Effects, w: FloatArray) -> QWeights:
        """Q = the action's cost + E[V(s')] for V = f·w, as weights on x for each kind of action."""
        levels = self._levels
        action_costs = effects.action_costs
        idle, transmit, *sample = (effect @ w for effect in effects.kinds)
        shared, cleared, own = np.split(transmit, [levels.size, levels.size + levels.cleared])
        idle = w + idle
        shared = w + shared
        sampling = w + (sample[0] if sample else 0)
        idle[-1] += action_costs[0]
        sampling[-1] += action_costs[-1]
        own = own.reshape(2, self._kinds)
        serving_costs = action_costs[1 : 1 + len(levels.kinds)]
        own[1] += np.bincount(levels.kinds, serving_costs) / np.bincount(levels.kinds)
        cleared -= USUAL_ARRIVAL * w[: levels.cleared]
        return QWeights(idle, shared, sampling, cleared, own[:, levels.kinds], self._rates)

    def _inputs(self, kind: int, states: IntArray, actions: IntArray, possible: Outcomes) -> FloatArray:
        """x(s, a) for actions of one kind, with a row for each state."""
        levels = self._levels
        (change, shares) = self._rates
        if kind != TRANSMIT:
            return possible.if_lost(change)
        rows = np.arange(len(states))
        clipped = np.minimum(states, levels.top)
        own = np.zeros((len(states), 2, self._kinds))
        own[rows, 0, levels.kinds[actions - 1]] = clipped[rows, actions] - clipped[:, 0]
        own[rows, 1, levels.kinds[actions - 1]] = 1
        lost, cleared = possible.lost_and_cleared(change)
        cleared = shares[actions - 1, None] * cleared[:, : levels.cleared]
        return np.hstack([lost, cleared, own.reshape(len(states), -1)])

    def arrays(self) -> Arrays:
        arrays = {"w": self._w, **nested("changes", self._luck.arrays())}
        for number, sums in enumerate((self._costs, *self._sums)):
            arrays |= nested(f"sums{number}", vars(sums))
        return arrays

    def restore(self, arrays: Arrays) -> None:
        self._w = arrays["w"].reshape(self._w.shape)
        self._luck.restore(part("changes", arrays))
        for number, sums in enumerate((self._costs, *self._sums)):
            for name, empty in vars(sums).items():
                empty[:] = arrays[f"sums{number}.{name}"].reshape(empty.shape)


def _in_chunks(chosen: BoolArray, states: IntArray) -> list[IntArray]:
    """The numbers of the chosen rows, sorted by v_tx, in chunks of `ROWS_AT_ONCE`."""
    rows = np.flatnonzero(chosen)[states[chosen, 0].argsort(kind="stable")]
    return [rows[first : first + ROWS_AT_ONCE] for first in range(0, len(rows), ROWS_AT_ONCE)]


def _without_zeros(x: FloatArray) -> tuple[IntArray, FloatArray]:
    """The columns that are not all 0, and x in those. Rows of one v_tx leave most out."""
    used = np.flatnonzero(x.any(axis=0))
    return used, x.take(used, axis=1)


def _ridge(variances: FloatArray, weight: float | FloatArray) -> FloatArray:
    """A diagonal penalty at each feature's own scale. Its floor serves features that have not varied yet."""
    return np.diag(weight * (variances + np.mean(variances) / 1_000 + 1e-6))


def _solve(matrix: FloatArray, right: FloatArray) -> FloatArray:
    return np.asarray(cho_solve(cho_factor(matrix, check_finite=False), right, check_finite=False))
