"""The kernels of the search for the parts' prices, which the proof does not rely on.

A *part* is a small Markov decision process for a few receivers. Its state is x, its action a, and y is the
reading of a clock that counts past actions. The backward pass is a sweep of soft value iteration, the forward
pass finds the policy's occupancy measure, and `pull_together` steps the prices.

Action 0 idles, 1 + j transmits to receiver j, and the last one samples, if sampling takes a slot.

A *price* is the Lagrange multiplier that a part pays for an action, and the *temperature* says how soft the
minimum over actions is.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.bound.levels import IDLE, TRANSMIT

EXPLORATION = 1e-5  # Added to each action's chance, so that every reading is reached, and gets its prices.
FAINT = 1e-4  # Shares far under this count as equal.
POWER = 16  # A soft minimum weighs by (1 − x / 16)^16, as the compiler has no vectorised exp(−x).
LEAST_BASE = 0.3  # Of that power. It keeps the weights clear of subnormal numbers, which are slow.
LEAST_SHARE = 1e-8  # Added to each state's share of a reading, for the same reason.
LEAST_MASS = 1e-200  # Keeps a reading that is never reached from a division by 0.

Float32Array = NDArray[np.float32]
single = np.float32
unsigned = np.uint64  # Such indices let the loops compile to SIMD.


class PartChain(NamedTuple):
    """A part on a clock, as arrays for compiled code.

    Attributes:
        transposed: The moves side by side, `[to, move · states + from]`: gossip, and then each delivery.
        move_of: Which delivery a transmission to each receiver makes, shape (N,).
        charges: What a slot costs, `[level, x]`.
        next_reading: `[y, kind of action, whether the source changes]`.
        level: That of each reading.
        fresh: Whether the transmitter has news for the level, at each reading. If not, it delivers nothing.
        alpha: The chance that the source changes in a slot.
    """

    transposed: Float32Array
    move_of: IntArray
    charges: Float32Array
    next_reading: IntArray
    level: IntArray
    fresh: IntArray
    alpha: float


@kernel(fastmath=True, nogil=True)
def back_up_part(
    chain: PartChain, prices: Float32Array, temperature: float, values: Float32Array, policy: Float32Array
) -> None:
    """Sweep `values[y, x]` once, in place, for `prices[y, a]`. It fills in the soft `policy[y, a, x]`."""
    readings, actions = prices.shape
    states = unsigned(values.shape[1])
    alpha = single(chain.alpha)
    ahead = np.zeros(states, single)  # V at the next reading.
    means = np.zeros(chain.transposed.shape[1], single)  # Its mean after each move, from each state.
    least = np.zeros(states, single)
    total = np.zeros(states, single)
    steepness = single(1 / (POWER * temperature))
    for y in range(readings - 1, -1, -1):
        q = policy[y]  # It holds Q without the charge, then the soft minimum's weights, and then the policy.
        for kind in range(chain.next_reading.shape[1]):
            same = unsigned(chain.next_reading[y, kind, 0])
            changed = unsigned(chain.next_reading[y, kind, 1])
            for x in range(states):
                ahead[x] = (single(1) - alpha) * values[same, x] + alpha * values[changed, x]
            first, end = (states, unsigned(len(means))) if kind == TRANSMIT else (unsigned(0), states)
            if kind != TRANSMIT or chain.fresh[y]:
                for column in range(first, end):
                    means[column] = 0
                for x in range(states):
                    for column in range(first, end):
                        means[column] += chain.transposed[x, column] * ahead[x]
            if kind != TRANSMIT:
                action = unsigned(0 if kind == IDLE else actions - 1)
                for x in range(states):
                    q[action, x] = prices[y, action] + means[x]
                continue
            for j in range(len(chain.move_of)):
                action = unsigned(1 + j)
                start = unsigned(1 + chain.move_of[j]) * states
                for x in range(states):
                    q[action, x] = prices[y, action] + (means[start + x] if chain.fresh[y] else ahead[x])

        for x in range(states):
            least[x] = q[0, x]
            total[x] = 0
        for a in range(unsigned(actions)):
            for x in range(states):
                least[x] = min(least[x], q[a, x])
        for a in range(unsigned(actions)):
            for x in range(states):
                q[a, x] = max(single(1) - (q[a, x] - least[x]) * steepness, single(LEAST_BASE)) ** POWER
                total[x] += q[a, x]
        for x in range(states):
            root = np.sqrt(np.sqrt(np.sqrt(np.sqrt(total[x]))))  # The 16th, which undoes `POWER`.
            smoothing = (single(1) - single(1) / root) / steepness  # About temperature · ln(total).
            values[y, x] = chain.charges[chain.level[y], x] + least[x] - smoothing
            total[x] = single(1) / total[x]
        for a in range(unsigned(actions)):
            for x in range(states):
                q[a, x] = q[a, x] * total[x] + single(EXPLORATION)


@kernel(fastmath=True, nogil=True)
def flow_part(
    chain: PartChain, policy: Float32Array, inflow: FloatArray, shares: Float32Array, visits: FloatArray
) -> None:
    """Pass `inflow[y, x]` on under `policy[y, a, x]`. What returns to an earlier y waits for the next call.

    It fills in `visits[y]`, the flow through each reading, and `shares[y, a]`, each action's share of that.
    """
    readings, actions = shares.shape
    states = unsigned(policy.shape[2])
    alpha = chain.alpha
    here = np.zeros(states, single)  # Each state's share of the reading.
    used = np.zeros(chain.transposed.shape[1], single)  # The share that makes each move from each state.
    for y in range(unsigned(readings)):
        mass = LEAST_MASS
        for x in range(states):
            mass += inflow[y, x]
        visits[y] = mass
        for x in range(states):
            here[x] = inflow[y, x] / mass + LEAST_SHARE
            inflow[y, x] = 0
        for a in range(unsigned(actions)):
            share = single(0)
            for x in range(states):
                share += policy[y, a, x] * here[x]
            shares[y, a] = share

        for kind in range(chain.next_reading.shape[1]):
            transmits = kind == TRANSMIT
            first, end = (states, unsigned(len(used))) if transmits else (unsigned(0), states)
            for column in range(first, end):
                used[column] = 0
            for j in range(len(chain.move_of) if transmits else 1):
                if transmits:  # With a stale transmitter, all are gathered in the first delivery's columns.
                    action = unsigned(1 + j)
                    start = unsigned(1 + chain.move_of[j] * chain.fresh[y]) * states
                else:
                    action = unsigned(0 if kind == IDLE else actions - 1)
                    start = unsigned(0)
                for x in range(states):
                    used[start + x] += policy[y, action, x] * here[x]
            same = unsigned(chain.next_reading[y, kind, 0])
            changed = unsigned(chain.next_reading[y, kind, 1])
            for x in range(states):
                onward = single(0)
                if transmits and not chain.fresh[y]:
                    onward = used[states + x]
                else:
                    for column in range(first, end):
                        onward += chain.transposed[x, column] * used[column]
                inflow[same, x] += (1 - alpha) * mass * onward
                inflow[changed, x] += alpha * mass * onward


@kernel(fastmath=True, nogil=True)
def pull_together(
    shares: Float32Array,
    weights: Float32Array,
    step: float,
    momentum: float,
    velocity: Float32Array,
    prices: Float32Array,
) -> Float32Array:
    """Raise each payer's price of what it uses more than the others do. The prices keep their sum.

    Args:
        shares: How much each payer (a part or a level) uses each item, `[payer, item]`. It is overwritten.
        weights: Of the payers. They add up to 1.
        velocity: The last step of the prices, `[payer, item]`. It is updated, as they are.

    Returns:
        The mean share of each item.
    """
    items = unsigned(shares.shape[1])
    mean = np.zeros(items, single)
    centre = np.zeros(items, single)
    for payer in range(len(shares)):
        for k in range(items):
            mean[k] += weights[payer] * shares[payer, k]
    for payer in range(len(shares)):
        for k in range(items):  # About half of ln(share / mean), but never beyond ±1.
            shares[payer, k] = (shares[payer, k] - mean[k]) / (shares[payer, k] + mean[k] + single(FAINT))
            centre[k] += weights[payer] * shares[payer, k]
    for payer in range(len(shares)):
        size = single(step) * weights[payer]
        for k in range(items):
            velocity[payer, k] = single(momentum) * velocity[payer, k] + size * (shares[payer, k] - centre[k])
            prices[payer, k] += velocity[payer, k]
    return mean
