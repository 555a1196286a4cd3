"""The two passes over a part's chain, and the step of its prices. They serve the search, not the proof."""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel

EXPLORATION = 1e-5  # So that every reading is reached, and its prices are found.
FAINT = 1e-4  # Shares far under this count as equal.
POWER = 16  # A soft minimum weighs by (1 − x / 16)^16, as the compiler has no vectorised exp(−x).

Singles = NDArray[np.float32]
f, u = np.float32, np.uint64  # Unsigned indices let the loops compile to SIMD.


class Moves(NamedTuple):
    """A part on a clock. `transposed` holds its gossip and then its deliveries, `[to, move · from]`."""

    transposed: Singles
    move_of: IntArray
    charges: Singles
    following: IntArray
    level: IntArray
    fresh: IntArray
    alpha: float


@kernel(fastmath=True, nogil=True)
def back_up_part(moves: Moves, prices: Singles, softness: float, values: Singles, policy: Singles) -> None:
    """One sweep of the soft equation for `values[reading, state]`, and `policy[reading, action, state]`."""
    (readings, actions), states, alpha = prices.shape, u(values.shape[1]), f(moves.alpha)
    ahead, means = np.zeros(states, f), np.zeros(moves.transposed.shape[1], f)
    least, total, steepness = np.zeros(states, f), np.zeros(states, f), f(1 / (POWER * softness))
    for y in range(readings - 1, -1, -1):
        q = policy[y]
        for kind in range(moves.following.shape[1]):
            same, changed = u(moves.following[y, kind, 0]), u(moves.following[y, kind, 1])
            for x in range(states):
                ahead[x] = (f(1) - alpha) * values[same, x] + alpha * values[changed, x]
            first, end = (states, u(len(means))) if kind == 1 else (u(0), states)
            if kind != 1 or moves.fresh[y]:
                for k in range(first, end):
                    means[k] = 0
                for x in range(states):
                    for k in range(first, end):
                        means[k] += moves.transposed[x, k] * ahead[x]
            if kind != 1:
                own = u(0 if kind == 0 else actions - 1)
                for x in range(states):
                    q[own, x] = prices[y, own] + means[x]
                continue
            for j in range(len(moves.move_of)):
                own, start = u(1 + j), u(1 + moves.move_of[j]) * states
                for x in range(states):
                    q[own, x] = prices[y, own] + (means[start + x] if moves.fresh[y] else ahead[x])

        for x in range(states):
            least[x], total[x] = q[0, x], 0
        for a in range(u(actions)):
            for x in range(states):
                least[x] = min(least[x], q[a, x])
        for a in range(u(actions)):
            for x in range(states):
                q[a, x] = max(f(1) - (q[a, x] - least[x]) * steepness, f(0.3)) ** POWER
                total[x] += q[a, x]
        for x in range(states):
            root = np.sqrt(np.sqrt(np.sqrt(np.sqrt(total[x]))))
            values[y, x] = moves.charges[moves.level[y], x] + least[x] - (f(1) - f(1) / root) / steepness
            total[x] = f(1) / total[x]
        for a in range(u(actions)):
            for x in range(states):
                q[a, x] = q[a, x] * total[x] + f(EXPLORATION)


@kernel(fastmath=True, nogil=True)
def flow_part(moves: Moves, policy: Singles, inflow: FloatArray, shares: Singles, visits: FloatArray) -> None:
    """Pass `inflow[reading, state]` on. What returns to an earlier reading waits there for the next call.

    It fills in each action's `shares` at each reading, and that reading's `visits`.
    """
    (readings, actions), states, alpha = shares.shape, u(policy.shape[2]), moves.alpha
    here, used = np.zeros(states, f), np.zeros(moves.transposed.shape[1], f)
    for y in range(u(readings)):
        mass = 1e-200
        for x in range(states):
            mass += inflow[y, x]
        visits[y] = mass
        for x in range(states):
            here[x], inflow[y, x] = inflow[y, x] / mass + 1e-8, 0
        for a in range(u(actions)):
            share = f(0)
            for x in range(states):
                share += policy[y, a, x] * here[x]
            shares[y, a] = share

        for kind in range(moves.following.shape[1]):
            first, end = (states, u(len(used))) if kind == 1 else (u(0), states)
            for k in range(first, end):
                used[k] = 0
            for j in range(len(moves.move_of) if kind == 1 else 1):
                own = u(1 + j if kind == 1 else 0 if kind == 0 else actions - 1)
                start = u(1 + moves.move_of[j] * moves.fresh[y]) * states if kind == 1 else u(0)
                for x in range(states):
                    used[start + x] += policy[y, own, x] * here[x]
            same, changed = u(moves.following[y, kind, 0]), u(moves.following[y, kind, 1])
            for x in range(states):
                onward = f(0)
                if kind == 1 and not moves.fresh[y]:
                    onward = used[states + x]
                else:
                    for k in range(first, end):
                        onward += moves.transposed[x, k] * used[k]
                inflow[same, x] += (1 - alpha) * mass * onward
                inflow[changed, x] += alpha * mass * onward


@kernel(fastmath=True, nogil=True)
def pull_together(
    shares: Singles, weights: Singles, step: float, momentum: float, speeds: Singles, prices: Singles
) -> Singles:
    """Raise each party's price of what it uses more than the rest, so that the prices keep their sum.

    The arrays are `[party, use]`, and `weights` add up to 1. Returns the mean shares.
    """
    uses = u(shares.shape[1])
    mean, centre = np.zeros(uses, f), np.zeros(uses, f)
    for party in range(len(shares)):
        for k in range(uses):
            mean[k] += weights[party] * shares[party, k]
    for party in range(len(shares)):
        for k in range(uses):
            shares[party, k] = (shares[party, k] - mean[k]) / (shares[party, k] + mean[k] + f(FAINT))
            centre[k] += weights[party] * shares[party, k]
    for party in range(len(shares)):
        size = f(step) * weights[party]
        for k in range(uses):
            speeds[party, k] = f(momentum) * speeds[party, k] + size * (shares[party, k] - centre[k])
            prices[party, k] += speeds[party, k]
    return mean
