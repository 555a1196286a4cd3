"""Fit U to the policy that is greedy for it, in rounds.

Q is exact, so the Bellman residual δ(s) = min Q(s, ·) − U(s) has no noise, and along the policy's own play

    U(s_t) + Σ_j λ^j (δ(s_{t + j}) − mean δ)

is a better estimate of its value than U(s_t). A round moves the weights towards that. What decides between
actions is not U but its differences. So it fits those between twin lanes, which meet the same chances after
one of them has taken a runner-up action.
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

ROUNDS, ROUNDS_TO_SCALE, TWINS = 30, 3, 256
STEPS, FIRST_STEP, LAST_STEP = 70, 0.012, 0.0005
FAR = 12  # Links.
FAMILIAR_CAP = 0.001  # The share of slots at the cap from which Q is no guess there.


class Recipe(NamedTuple):
    """How one fit gathers its estimates.

    Attributes:
        with_products: Without, their coefficients stay 0.
        branches: In a round. At each, the twins part anew.
        slots, fitted_slots: How long a branch is played, and how many of its first states are fitted.
        trace: λ.
    """

    with_products: bool
    branches: int
    slots: int
    fitted_slots: int
    trace: float


USUAL, PATIENT = Recipe(True, 5, 8, 8, 0.7), Recipe(False, 4, 13, 4, 0.88)


def recipes_for(network: Network) -> tuple[Recipe, ...]:
    """Those worth a try. Where news travels far, as on a large ring, the products may add only noise."""
    from scipy.sparse.csgraph import shortest_path

    hops = shortest_path(network.links > 0, unweighted=True)
    return (USUAL, PATIENT) if hops[np.isfinite(hops)].max() >= FAR else (USUAL,)


def fit(basis: Basis, recipe: Recipe, seed: int, advance: Callable[[], None]) -> tuple[Value, IntArray]:
    """The last round's U, and some states of its play."""
    rng = np.random.default_rng([seed, 0])
    descent, cap_rule = Descent(basis, recipe.with_products, rng), CapRule.GUARDED
    states = np.zeros((TWINS, 1 + basis.network.receivers), dtype=np.int64)
    lanes = GossipVectorEnv(2 * TWINS, network=basis.network, max_episode_steps=-1)
    lanes.reset(seed=np.tile(rng.integers(2**62, size=TWINS), 2).tolist())
    for number in range(ROUNDS):
        value, visited, estimates = Value(basis, descent.weights()), [], []
        for _ in range(recipe.branches):
            twins, targets, states = _branch(value, recipe, cap_rule, lanes, states, rng)
            visited.append(twins)
            estimates.append(targets)
        twins, targets = np.concatenate(visited), np.concatenate(estimates)
        at_cap = np.mean(twins[:, 0].max(axis=1) >= basis.top)
        cap_rule = CapRule.GREEDY if at_cap > FAMILIAR_CAP else CapRule.GUARDED
        descend_once(descent, twins, targets, number, ROUNDS_TO_SCALE)
        advance()
    return Value(basis, descent.weights()), states[: TWINS // 2]


def descend_once(
    descent: Descent, twins: IntArray, targets: FloatArray, number: int, rounds_to_scale: int
) -> None:
    """Move the weights towards the targets of the round with this number. The first rounds set the unit."""
    apart = (twins[:, 0] != twins[:, 1]).any(axis=1)
    if apart.any() and targets.std() > 0:
        if number < rounds_to_scale or not descent.unit:
            descent.set_unit(float(targets.std()))
        size = np.interp(number, [ROUNDS / 3, ROUNDS - 1], [FIRST_STEP, LAST_STEP])
        descent.descend(twins[apart], targets[apart], STEPS, float(size))


def _branch(
    value: Value,
    recipe: Recipe,
    cap_rule: CapRule,
    lanes: GossipVectorEnv,
    start: IntArray,
    rng: np.random.Generator,
) -> tuple[IntArray, FloatArray, IntArray]:
    """Twin states (n, 2, 1 + N), the estimates of their values (n, 2), and where the first twins end."""
    basis = value.basis
    q = value.u_and_q(start)[1]
    best = actions_of(basis, cap_rule, start, q)
    lanes._jump_to(np.tile(start, (2, 1)))
    states = lanes.step(np.r_[best, runners_up(q, best, basis.network.receivers, rng)])[0]

    visited = np.zeros((recipe.slots, *states.shape), dtype=np.int64)
    values, residuals = np.zeros((2, recipe.slots, len(states)))
    for slot in range(recipe.slots):
        visited[slot] = states
        values[slot], q = value.u_and_q(states)
        actions = actions_of(basis, cap_rule, states, q)
        residuals[slot] = q[np.arange(len(q)), actions] - values[slot]
        states = lanes.step(actions)[0]

    estimates = values + corrections(residuals, recipe.trace)
    fitted = slice(recipe.fitted_slots)
    return paired(visited[fitted]), paired(estimates[fitted]), states[: len(start)]
