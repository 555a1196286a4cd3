"""A differential critic on a graph's features, fitted by least squares to past slots of any policy.

With V = f·w, and g(s, a) the first guess at f(s'):

    cost            ≈ f(s)·c + the action's own cost
    V(s') − g·w     ≈ x(s, a)·u         one fit for each kind of action
    V(s)            ≈ cost + γ V(s') − ρ   for the policy's action, over recent states, with w ≥ 0 (Lemma 2)

x is that guess if nothing arrives, and for a transmission also what it clears. The second fit needs only the
sums Σ x xᵀ and Σ x (f(s') − g)ᵀ, which do not depend on w, so the slots are not kept.
"""

import numpy as np
from scipy.linalg import block_diag, cho_factor, cho_solve

from agents.shared.experience import Batch
from agents.shared.storage import Arrays, nested, part
from agents.shared.task import TRANSMIT, Task
from agents.threshold_pg.graph.actor import Scores
from agents.threshold_pg.graph.first_guess import USUAL_ARRIVAL, Luck, Outcomes, Rates, as_guessed, outcomes
from agents.threshold_pg.graph.lstd import ANCHOR, Effects, Projection, value_weights
from agents.threshold_pg.graph.stale_features import Levels
from agents.threshold_pg.shared.discount import discount_after
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

SMOOTHING, SHRINKAGE, RIDGE = 0.01, 1.0, 0.02  # As multiples of `critic_smoothing`, in slots.
VALUE_SMOOTHING, VALUE_SHRINKAGE, VALUE_RIDGE = 1e-3, 3e-3, 1e-5  # As shares of the states.
EARLY_SLOTS = 30_000  # After n slots these count 1 + EARLY_SLOTS / n times, or a first fit could run away.
LASTING = 0.1  # From EARLY_SLOTS on they fade to this share, or V could not follow a steep penalty.
AGES_RIDGE, OTHERS_RIDGE = 1e-3, 1.0  # In the fit of the cost, which is taken to depend on ages above all.
THINNING = 10  # Of the slots that go just as guessed, one stands for this many.
COSTED_SLOTS, ROWS_AT_ONCE = 500, 512


class _Sums:
    """Σ x xᵀ and Σ x yᵀ. The last entry of f, which is 1, makes them hold the count and the means too."""

    def __init__(self, inputs: int, outputs: int) -> None:
        self.gram, self.moments = np.zeros((inputs, inputs)), np.zeros((inputs, outputs))

    def add(self, x: FloatArray, y: FloatArray) -> None:
        used, x = _without_zeros(x)
        self.gram[np.ix_(used, used)] += x.T @ x
        moved, y = _without_zeros(y)
        self.moments[np.ix_(used, moved)] += x.T @ y

    def variances(self, one: int) -> FloatArray:
        count = max(self.gram[one, one], 1e-9)
        return np.asarray(np.maximum(np.diag(self.gram) / count - (self.gram[one] / count) ** 2, 0))


class GraphCritic:
    """Estimates what each action adds to the cost from now on, for any policy."""

    def __init__(self, task: Task, levels: Levels, smoothing: float) -> None:
        self._task, self._levels, self._smoothing = task, levels, smoothing
        self._kinds = int(levels.kinds.max()) + 1
        sizes = levels.size, levels.size + levels.cleared + 2 * self._kinds, levels.size
        self._sums = [_Sums(size, levels.size) for size in sizes[: 2 + task.samples]]
        self._w = np.zeros(levels.size)
        self._costs, self._luck = _Sums(levels.size + task.actions, 1), Luck(task, levels.kinds)

    @property
    def _rates(self) -> Rates:
        return self._luck.rates

    def add(self, batch: Batch) -> None:
        """Take in some slots."""
        kinds, (changed, arrived) = self._task.kind_of(batch.actions), self._luck.count(batch)
        weights = self._slot_weights(batch, changed, arrived)
        for kind, sums in enumerate(self._sums):
            for rows in _in_parts((kinds == kind) & (weights > 0), batch.states):
                slots = batch.states[rows], batch.actions[rows]
                possible = outcomes(self._task, self._levels, kind, *slots)
                missed = self._missed(
                    possible,
                    batch.actions[rows],
                    batch.reached[rows],
                    changed[rows, None],
                    arrived[rows, None],
                )
                roots = np.sqrt(weights[rows, None])
                sums.add(roots * self._inputs(kind, *slots, possible), roots * missed)
        some = slice(None, None, 1 + len(kinds) // COSTED_SLOTS)
        chosen = batch.actions[some, None] == np.arange(self._task.actions)
        self._costs.add(np.hstack([self._levels.of(batch.states[some]), chosen]), -batch.rewards[some, None])

    def _slot_weights(self, batch: Batch, changed: FloatArray, arrived: FloatArray) -> IntArray:
        """Of the slots that went as guessed, one in `THINNING` is fitted, and stands for the rest."""
        dull = as_guessed(self._task, batch, changed, arrived)
        return np.where(dull, THINNING * (dull.cumsum() % THINNING == 1), 1)

    def _missed(
        self,
        possible: Outcomes,
        actions: IntArray,
        reached: IntArray,
        changed: FloatArray,
        arrived: FloatArray,
    ) -> FloatArray:
        """f(s') less the first guess. With each slot's own draws, that has the same mean and less noise."""
        return self._levels.of(reached) - possible.guess(changed, arrived)

    def _prior_share(self, slots: float) -> float:
        """How much of the prior on V is left after so many slots."""
        return float(np.clip((EARLY_SLOTS / slots) ** 2, LASTING, 1))

    def fade(self, share: float) -> None:
        """Keep this share of the past, which earlier policies played in other states."""
        for sums in (*self._sums, self._costs):
            sums.gram *= share
            sums.moments *= share

    def effects(self) -> Effects:
        """Fit to all slots so far."""
        levels, kinds = self._levels, []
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
        prior = block_diag(levels.prior(variances[: levels.size], 0.1, 0.01), 0 * np.eye(self._task.actions))
        ridge = np.full(len(variances), AGES_RIDGE)
        ridge[: levels.parts.ages.start] = OTHERS_RIDGE if levels.age_steps.size else AGES_RIDGE
        costs = _solve(self._costs.gram + prior + _ridge(variances, ridge), self._costs.moments)[:, 0]
        return Effects(kinds, costs[: levels.size], costs[levels.size :])

    def projection(self, effects: Effects, states: IntArray) -> Projection:
        """Prepare the fit of V in these states."""
        levels, f = self._levels, self._levels.of(states)
        state_costs = f @ effects.state_costs
        f -= f.mean(axis=0)
        gram, slots = f.T @ f, sum(sums.gram[levels.size - 1, levels.size - 1] for sums in self._sums)
        prior = levels.prior(np.diag(gram), VALUE_SMOOTHING, VALUE_SHRINKAGE)
        prior += _ridge(np.diag(gram), VALUE_RIDGE)
        left = self._prior_share(slots)
        matrix = (1 + ANCHOR) * gram + left * (1 + EARLY_SLOTS / slots) * prior
        discount = discount_after(slots)
        onward = [effect + self._first_guess(kind) for kind, effect in enumerate(effects.kinds)]
        moments, none = [np.zeros(effect.shape) for effect in onward], np.full(len(states), -1)
        return Projection(
            effects, states, f, state_costs, gram, matrix, discount, onward, moments, none, left < 1
        )

    def evaluate(self, fit: Projection, actions: IntArray) -> Scores:
        """The Q of a policy with these actions in the fit's states, less what all actions share.

        It differs from the last policy in few of them, so the fit's sums are mended and not made anew.
        """
        changed = actions != fit.actions
        self._add_moments(fit, np.where(changed, fit.actions, -1), -1)
        self._add_moments(fit, np.where(changed, actions, -1), 1)
        fit.actions[:] = actions
        self._w = value_weights(fit, self._w)
        return self._scores(fit.effects, self._w)

    def _add_moments(self, fit: Projection, actions: IntArray, sign: int) -> None:
        """Add ± Σ x fᵀ for each kind of action, over the states whose action is not −1."""
        for kind, total in enumerate(fit.moments):
            for rows in _in_parts(self._task.kind_of(actions) == kind, fit.states):
                slots = fit.states[rows], actions[rows]
                used, x = _without_zeros(
                    self._inputs(kind, *slots, outcomes(self._task, self._levels, kind, *slots))
                )
                total[used] += sign * (x.T @ fit.f[rows])

    def _first_guess(self, kind: int) -> FloatArray:
        """The matrix that takes x to the first guess at f(s')."""
        size, cleared = self._levels.size, self._levels.cleared
        guess = np.eye(len(self._sums[kind].gram), size)
        if kind == TRANSMIT:
            guess[size : size + cleared, :cleared] = -USUAL_ARRIVAL * np.eye(cleared)
        return guess

    def _scores(self, effects: Effects, w: FloatArray) -> Scores:
        levels, action_costs = self._levels, effects.action_costs
        idle, transmit, *sample = (effect @ w for effect in effects.kinds)
        shared, cleared, own = np.split(transmit, [levels.size, levels.size + levels.cleared])
        idle, shared, sampling = w + idle, w + shared, w + (sample[0] if sample else 0)
        idle[-1] += action_costs[0]
        sampling[-1] += action_costs[-1]
        own = own.reshape(2, self._kinds)
        own[1] += np.bincount(levels.kinds, action_costs[1 : 1 + len(levels.kinds)]) / np.bincount(
            levels.kinds
        )
        cleared -= USUAL_ARRIVAL * w[: levels.cleared]
        return Scores(idle, shared, sampling, cleared, own[:, levels.kinds], self._rates)

    def _inputs(self, kind: int, states: IntArray, actions: IntArray, possible: Outcomes) -> FloatArray:
        """x."""
        levels, (change, shares) = self._levels, self._rates
        if kind != TRANSMIT:
            return possible.if_lost(change)
        rows, clipped = np.arange(len(states)), np.minimum(states, levels.top)
        own = np.zeros((len(states), 2, self._kinds))
        own[rows, 0, levels.kinds[actions - 1]] = clipped[rows, actions] - clipped[:, 0]
        own[rows, 1, levels.kinds[actions - 1]] = 1
        cleared = shares[actions - 1, None] * possible.cleared(change)[:, : levels.cleared]
        return np.hstack([possible.if_lost(change), cleared, own.reshape(len(states), -1)])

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


def _in_parts(chosen: BoolArray, states: IntArray) -> list[IntArray]:
    """These rows by v_tx, few enough at a time for their features to stay in the processor's cache."""
    rows = np.flatnonzero(chosen)[states[chosen, 0].argsort(kind="stable")]
    return [rows[first : first + ROWS_AT_ONCE] for first in range(0, len(rows), ROWS_AT_ONCE)]


def _without_zeros(x: FloatArray) -> tuple[IntArray, FloatArray]:
    """The columns that are not all 0, and x in those. Rows of one v_tx leave most out."""
    used = np.flatnonzero(x.any(axis=0))
    return used, x.take(used, axis=1)


def _ridge(variances: FloatArray, weight: float | FloatArray) -> FloatArray:
    """It keeps a fit defined for features that have not varied yet."""
    return np.diag(weight * (variances + np.mean(variances) / 1_000 + 1e-6))


def _solve(matrix: FloatArray, right: FloatArray) -> FloatArray:
    return np.asarray(cho_solve(cho_factor(matrix, check_finite=False), right, check_finite=False))
