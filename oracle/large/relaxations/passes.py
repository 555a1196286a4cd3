"""The two passes over a level's chain: backward for its soft values, and forward for how it is used."""

from typing import Any

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.large.relaxations.levels import TRANSMIT, Chain

MOST_PASSES = 400

u = np.uint64  # Unsigned indices let the loops over the memory compile to SIMD.


@kernel(fastmath=True, nogil=True)
def back_up(
    chain: Chain,
    following: IntArray,
    charges: FloatArray,
    prices: FloatArray,
    alpha: float,
    softness: float,
    values: FloatArray,
    policy: Any,
) -> None:
    """Solve the soft equation for V, from the last level and state to the first, and keep its soft policy.

    Only the memory can move in a cycle, so each state needs one small fixed point. It starts from the last V.
    """
    memories, actions = following.shape[:2]
    fixed, q = np.zeros((actions, memories)), np.zeros(actions)
    unchanged, changed = np.zeros(memories), np.zeros(memories)
    for k in range(len(charges) - 1, -1, -1):
        for x in range(charges.shape[1] - 1, -1, -1):
            for a in range(actions):
                row = x * actions + a
                for z in range(u(memories)):
                    unchanged[z], changed[z] = 0.0, chain.stays[row] * values[k + 1, x, z]
                for j in range(u(chain.starts[row]), u(chain.starts[row + 1])):
                    target, chance = u(chain.targets[j]), chain.chances[j]
                    for z in range(u(memories)):
                        unchanged[z] += chance * values[u(k), target, z]
                        changed[z] += chance * values[u(k + 1), target, z]
                charge = charges[k, x, int(chain.kinds[a] == TRANSMIT)]
                for z in range(memories):
                    ahead = (1 - alpha) * unchanged[following[z, a, 0]] + alpha * changed[following[z, a, 1]]
                    fixed[a, z] = charge + prices[k, z, a] + ahead
            for _ in range(MOST_PASSES):
                moved = 0.0
                for z in range(memories):
                    least, total, own = 1e300, 0.0, 0.0
                    for a in range(actions):
                        q[a] = (
                            fixed[a, z]
                            + (1 - alpha) * chain.stays[x * actions + a] * values[k, x, following[z, a, 0]]
                        )
                        least = min(least, q[a])
                    for a in range(actions):
                        q[a] = np.exp((least - q[a]) / softness) if q[a] - least < 25 * softness else 0.0
                        total += q[a]
                    for a in range(actions):
                        policy[k, x, z, a] = q[a] / total
                        own += q[a] / total * chain.stays[x * actions + a] * (following[z, a, 0] == z)
                    step = (least - softness * np.log(total) - values[k, x, z]) / max(
                        1 - (1 - alpha) * own, alpha
                    )
                    values[k, x, z] += step  # Newton's step for this one entry.
                    moved = max(moved, abs(step))
                if moved < 1e-4 * softness + 1e-13 * abs(values[k, x, 0]):
                    break


@kernel(fastmath=True, nogil=True)
def flow(
    chain: Chain, following: IntArray, policy: Any, alpha: float, births: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """How often each level takes each action, `[level, memory, action]`, and pays each charge."""
    levels, states, memories, actions = policy.shape
    by_action, by_charge = np.zeros((levels, memories, actions)), np.zeros((levels, states, 2))
    visits, unchanged, changed = np.zeros(memories), np.zeros(memories), np.zeros(memories)
    inflow, onward = births.copy(), np.zeros_like(births)
    for k in range(levels):
        for x in range(states):
            if inflow[x].sum() < 1e-12 * alpha:
                continue
            _visit(
                inflow[x],
                policy[k, x],
                chain.stays[x * actions : (x + 1) * actions],
                following,
                alpha,
                visits,
            )
            for a in range(actions):
                row, unchanged[:], changed[:] = x * actions + a, 0.0, 0.0
                for z in range(memories):
                    use = visits[z] * policy[k, x, z, a]
                    by_action[k, z, a] += use
                    by_charge[k, x, int(chain.kinds[a] == TRANSMIT)] += use
                    unchanged[following[z, a, 0]] += (1 - alpha) * use
                    changed[following[z, a, 1]] += alpha * use
                for z in range(u(memories)):
                    onward[x, z] += chain.stays[row] * changed[z]
                for j in range(u(chain.starts[row]), u(chain.starts[row + 1])):
                    target, chance = u(chain.targets[j]), chain.chances[j]
                    for z in range(u(memories)):
                        inflow[target, z] += chance * unchanged[z]
                        onward[target, z] += chance * changed[z]
        inflow, onward = onward, np.zeros_like(births)
    return by_action, by_charge


@kernel(fastmath=True)
def _visit(
    waiting: FloatArray, policy: Any, stays: FloatArray, following: IntArray, alpha: float, visits: FloatArray
) -> None:
    """The expected slots in each memory before one state is left, given the arrivals, which are used up."""
    visits[:] = 0
    for _ in range(MOST_PASSES):
        for z in range(len(visits)):
            own = 0.0
            for a in range(len(stays)):
                own += policy[z, a] * stays[a] * (following[z, a, 0] == z)
            slots, waiting[z] = waiting[z] / max(1 - (1 - alpha) * own, alpha), 0.0
            visits[z] += slots
            for a in range(len(stays)):
                if following[z, a, 0] != z:
                    waiting[following[z, a, 0]] += slots * policy[z, a] * stays[a] * (1 - alpha)
        if waiting.sum() < 1e-7 * alpha * visits.sum():
            return
