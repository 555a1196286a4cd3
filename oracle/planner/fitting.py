"""Fit the planner's relative value U, by approximate λ-policy iteration on paired rollouts.

Each round plays the policy that is greedy for the present U. Q(s, a) = cost(s, a) + E[U(next state)] is
exact, so the Bellman residual δ(s) = Q(s, action taken) − U(s) has no sampling noise. The λ-return

    U(s_t) + Σ_j λ^j (δ(s_{t + j}) − mean δ)

estimates that policy's value better than U(s_t) does, and the round moves the weights towards it.

Only differences in U decide between actions. So rollouts come in pairs with common random numbers, of which
one begins with the best action and one with a runner-up, and it is mainly their difference that is fitted.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from gossip_env import GossipVectorEnv, Network
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.planner.acting import CapRule, actions_of
from oracle.planner.basis import Basis
from oracle.planner.descent import Descent
from oracle.planner.paired_rollouts import corrections, paired, runners_up
from oracle.planner.value import Value

ROUNDS = 30  # Of policy iteration. This and the next two trade the plan's quality against its time.
ROLLOUT_PAIRS = 256  # In a batch.
STEPS = 70  # Of gradient descent, in a round.
ROUNDS_TO_SCALE = 3  # The first rounds measure the scale of U, which then stays fixed.
FIRST_STEP = 0.012  # Adam's step size in the first third of the rounds, while the policy still changes much.
LAST_STEP = 0.0005  # It then falls linearly to this, which averages out the noise.
FAR = 12  # In links. Where news travels this far, as on a large ring, the products may add only noise.
FAMILIAR_CAP = 0.001  # If more of the states are at the cap, U is fitted there, and the guard is dropped.


class FitSettings(NamedTuple):
    """The settings of one fit.

    Attributes:
        with_products: Whether U's product terms are fitted. If not, their coefficients stay 0.
        batches: Of rollouts, in a round. Each starts where the first rollouts of the last one ended.
        slots: The length of a rollout.
        fitted_slots: How many of its first states are fitted.
        trace: λ.
    """

    with_products: bool
    batches: int
    slots: int
    fitted_slots: int
    trace: float


USUAL = FitSettings(with_products=True, batches=5, slots=8, fitted_slots=8, trace=0.7)
# Where news travels far, an action's effect takes longer to show.
LONG_RANGE = FitSettings(with_products=False, batches=4, slots=13, fitted_slots=4, trace=0.88)


def settings_to_try(network: Network) -> tuple[FitSettings, ...]:
    """The settings that may give the best plan, which depend on the diameter of the gossip graph."""
    from scipy.sparse.csgraph import shortest_path

    hops = shortest_path(network.links > 0, unweighted=True)
    return (USUAL, LONG_RANGE) if hops[np.isfinite(hops)].max() >= FAR else (USUAL,)


def fit(
    basis: Basis, settings: FitSettings, seed: int, advance: Callable[[], None]
) -> tuple[Value, IntArray]:
    """Return the fitted U, and some states (n, 1 + N) of its last rollouts. Each round calls `advance`."""
    rng = np.random.default_rng([seed, 0])
    descent = Descent(basis, settings.with_products, rng)
    cap_rule = CapRule.GUARDED
    states = np.zeros((ROLLOUT_PAIRS, 1 + basis.network.receivers), dtype=np.int64)
    lanes = GossipVectorEnv(2 * ROLLOUT_PAIRS, network=basis.network, max_episode_steps=-1)
    lanes.reset(seed=np.tile(rng.integers(2**62, size=ROLLOUT_PAIRS), 2).tolist())
    for number in range(ROUNDS):
        value = Value(basis, descent.weights())
        visited = []
        estimates = []
        for _ in range(settings.batches):
            pairs, targets, states = _rollouts(value, settings, cap_rule, lanes, states, rng)
            visited.append(pairs)
            estimates.append(targets)
        pairs = np.concatenate(visited)
        targets = np.concatenate(estimates)
        at_cap = np.mean(pairs[:, 0].max(axis=1) >= basis.top)
        cap_rule = CapRule.GREEDY if at_cap > FAMILIAR_CAP else CapRule.GUARDED
        descend_once(descent, pairs, targets, number, ROUNDS_TO_SCALE)
        advance()
    return Value(basis, descent.weights()), states[: ROLLOUT_PAIRS // 2]


def descend_once(
    descent: Descent, pairs: IntArray, targets: FloatArray, number: int, rounds_to_scale: int
) -> None:
    """Take the gradient steps of round `number`, towards `targets` (n, 2) in `pairs` of states (n, 2, 1 + N).

    Pairs whose two states are equal are left out. The first `rounds_to_scale` rounds also set U's scale.
    """
    apart = (pairs[:, 0] != pairs[:, 1]).any(axis=1)
    if apart.any() and targets.std() > 0:
        if number < rounds_to_scale or not descent.unit:
            descent.set_unit(float(targets.std()))
        size = np.interp(number, [ROUNDS / 3, ROUNDS - 1], [FIRST_STEP, LAST_STEP])
        descent.descend(pairs[apart], targets[apart], STEPS, float(size))


def _rollouts(
    value: Value,
    settings: FitSettings,
    cap_rule: CapRule,
    lanes: GossipVectorEnv,
    start: IntArray,
    rng: np.random.Generator,
) -> tuple[IntArray, FloatArray, IntArray]:
    """Play one batch of paired rollouts from the states `start`.

    Returns pairs of states (n, 2, 1 + N), their λ-returns (n, 2), and where the first rollouts end.
    """
    basis = value.basis
    q = value.u_and_q(start)[1]
    best = actions_of(basis, cap_rule, start, q)
    lanes._jump_to(np.tile(start, (2, 1)))
    states = lanes.step(np.r_[best, runners_up(q, best, basis.network.receivers, rng)])[0]

    visited = np.zeros((settings.slots, *states.shape), dtype=np.int64)
    values, residuals = np.zeros((2, settings.slots, len(states)))
    for slot in range(settings.slots):
        visited[slot] = states
        values[slot], q = value.u_and_q(states)
        actions = actions_of(basis, cap_rule, states, q)
        residuals[slot] = q[np.arange(len(q)), actions] - values[slot]
        states = lanes.step(actions)[0]

    estimates = values + corrections(residuals, settings.trace)
    fitted = slice(settings.fitted_slots)
    return paired(visited[fitted]), paired(estimates[fitted]), states[: len(start)]
