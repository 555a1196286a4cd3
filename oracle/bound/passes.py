"""The two passes that give the smoothed dual and its gradient. They serve the search, not the proof.

The backward pass is soft value iteration, and the forward pass finds its policy's occupancy measure. Both run
over each level k, its state x, the memory z that all levels share, and the action a. With the chance `alpha`
the source changes in a slot, and level k becomes level k + 1.

A level is the set of nodes whose age is at least k. It chooses its own actions, and pays a *price* (Lagrange
multiplier) for each. The *temperature* says how soft the minimum over actions is.
"""

from typing import Any

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.bound.levels import TRANSMIT, LevelChain

MOST_PASSES = 400  # Over one state's memories. What is left unsettled only weakens the bound.
CUTOFF = 25  # An action that is this many temperatures worse than the best gets no weight: exp(−25) ≈ 1e-11.
VALUE_TOLERANCE = 1e-4  # In temperatures. A smaller change of V hardly moves the soft policy.
VALUE_ROUNDING = 1e-13  # Relative to V. It ends the passes where the temperature is all but 0.
LEAST_INFLOW = 1e-12  # As a share of all births. A state with less is skipped.
VISIT_TOLERANCE = 1e-7  # The share of a state's flow that may be left uncounted.
HUGE = 1e300  # Stands for infinity, which `fastmath` does not allow.

unsigned = np.uint64  # Such indices let the loops over the memory compile to SIMD.


@kernel(fastmath=True, nogil=True)
def back_up(
    chain: LevelChain,
    next_memory: IntArray,
    charges: FloatArray,
    prices: FloatArray,
    alpha: float,
    temperature: float,
    values: FloatArray,
    policy: Any,
) -> None:
    """Solve the soft Bellman equation in place, from the last level and state to the first.

    Only the memory can move in a cycle, so each state needs one small fixed point.

    Args:
        next_memory: `[z, a, whether the source changes]`.
        charges: `[k, x, whether a is a transmission]`.
        prices: `[k, z, a]`.
        values: V `[k, x, z]`, with a row of zeros past the last level. It comes in as a warm start.
        policy: Is filled with the softmax policy, `[k, x, z, a]`.
    """
    memories, actions = next_memory.shape[:2]
    fixed = np.zeros((actions, memories))  # The part of Q that does not depend on this state's own V.
    q = np.zeros(actions)
    unchanged = np.zeros(memories)  # The next state's mean V, if the source does not change.
    changed = np.zeros(memories)
    for k in range(len(charges) - 1, -1, -1):
        for x in range(charges.shape[1] - 1, -1, -1):
            for a in range(actions):
                row = x * actions + a
                for z in range(unsigned(memories)):
                    unchanged[z] = 0.0
                    changed[z] = chain.stays[row] * values[k + 1, x, z]
                for j in range(unsigned(chain.starts[row]), unsigned(chain.starts[row + 1])):
                    target = unsigned(chain.targets[j])
                    chance = chain.chances[j]
                    for z in range(unsigned(memories)):
                        unchanged[z] += chance * values[unsigned(k), target, z]
                        changed[z] += chance * values[unsigned(k + 1), target, z]
                charge = charges[k, x, int(chain.kinds[a] == TRANSMIT)]
                for z in range(memories):
                    ahead = (1 - alpha) * unchanged[next_memory[z, a, 0]] + alpha * changed[
                        next_memory[z, a, 1]
                    ]
                    fixed[a, z] = charge + prices[k, z, a] + ahead
            for _ in range(MOST_PASSES):
                moved = 0.0
                for z in range(memories):
                    least = HUGE
                    for a in range(actions):
                        staying = (1 - alpha) * chain.stays[x * actions + a]
                        q[a] = fixed[a, z] + staying * values[k, x, next_memory[z, a, 0]]
                        least = min(least, q[a])
                    total = 0.0
                    for a in range(actions):  # From here on, q holds the softmax's weights.
                        q[a] = (
                            np.exp((least - q[a]) / temperature)
                            if q[a] - least < CUTOFF * temperature
                            else 0.0
                        )
                        total += q[a]
                    returning = 0.0  # The chance to stay in both x and z, if the source does not change.
                    for a in range(actions):
                        policy[k, x, z, a] = q[a] / total
                        returning += q[a] / total * chain.stays[x * actions + a] * (next_memory[z, a, 0] == z)
                    residual = least - temperature * np.log(total) - values[k, x, z]
                    step = residual / max(1 - (1 - alpha) * returning, alpha)  # Newton's, for this one entry.
                    values[k, x, z] += step
                    moved = max(moved, abs(step))
                if moved < VALUE_TOLERANCE * temperature + VALUE_ROUNDING * abs(values[k, x, 0]):
                    break


@kernel(fastmath=True, nogil=True)
def flow(
    chain: LevelChain, next_memory: IntArray, policy: Any, alpha: float, births: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """Follow the levels from their `births` `[x, z]` in a slot, under `policy` `[k, x, z, a]`.

    Returns how often in a slot each action is taken, `[k, z, a]`, and each charge is paid, `[k, x, 2]`.
    """
    levels, states, memories, actions = policy.shape
    by_action = np.zeros((levels, memories, actions))
    by_charge = np.zeros((levels, states, 2))
    visits = np.zeros(memories)
    unchanged = np.zeros(memories)  # The flow into each next memory, in slots without a change of the source.
    changed = np.zeros(memories)
    inflow = births.copy()  # Into this level.
    onward = np.zeros_like(births)  # Into the next.
    for k in range(levels):
        for x in range(states):
            if inflow[x].sum() < LEAST_INFLOW * alpha:
                continue
            stays = chain.stays[x * actions : (x + 1) * actions]
            _visit(inflow[x], policy[k, x], stays, next_memory, alpha, visits)
            for a in range(actions):
                row = x * actions + a
                unchanged[:] = 0.0
                changed[:] = 0.0
                for z in range(memories):
                    use = visits[z] * policy[k, x, z, a]
                    by_action[k, z, a] += use
                    by_charge[k, x, int(chain.kinds[a] == TRANSMIT)] += use
                    unchanged[next_memory[z, a, 0]] += (1 - alpha) * use
                    changed[next_memory[z, a, 1]] += alpha * use
                for z in range(unsigned(memories)):
                    onward[x, z] += chain.stays[row] * changed[z]
                for j in range(unsigned(chain.starts[row]), unsigned(chain.starts[row + 1])):
                    target = unsigned(chain.targets[j])
                    chance = chain.chances[j]
                    for z in range(unsigned(memories)):
                        inflow[target, z] += chance * unchanged[z]
                        onward[target, z] += chance * changed[z]
        inflow = onward
        onward = np.zeros_like(births)
    return by_action, by_charge


@kernel(fastmath=True)
def _visit(
    waiting: FloatArray,
    policy: Any,
    stays: FloatArray,
    next_memory: IntArray,
    alpha: float,
    visits: FloatArray,
) -> None:
    """Fill `visits` with the slots spent in each memory of one state. It uses up the inflow, `waiting`."""
    visits[:] = 0
    for _ in range(MOST_PASSES):
        for z in range(len(visits)):
            returning = 0.0
            for a in range(len(stays)):
                returning += policy[z, a] * stays[a] * (next_memory[z, a, 0] == z)
            slots = waiting[z] / max(1 - (1 - alpha) * returning, alpha)
            waiting[z] = 0.0
            visits[z] += slots
            for a in range(len(stays)):
                if next_memory[z, a, 0] != z:
                    waiting[next_memory[z, a, 0]] += slots * policy[z, a] * stays[a] * (1 - alpha)
        if waiting.sum() < VISIT_TOLERANCE * alpha * visits.sum():
            return
