"""The relaxation that keeps only when a level's deliveries were made, and follows their spread on the graph.

Count time t in slots of gossip since the first delivery, and choose any weights θ[t, i] ≥ 0. In slot t a
stale receiver i pays at least min(θ[t, i], its rise), so the slot is charged that for every receiver, less
θ[t, i] for each fresh one. A fresh receiver was reached from some delivery. So one made to j at time τ is
credited at once with all that it can be expected to take off later:

    Σ_u Σ_i θ[τ + u, i] · P(news from j alone reaches i within u slots)

That expectation is over gossip which comes after the decision, so it holds for any policy. A slot with a
transmission is charged for the receivers that are too many links from every delivery to be fresh. Once those
are few, it is counted as a slot of gossip as well, which only flatters it. This suits irregular graphs.
"""

from functools import cache
from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog
from scipy.sparse.csgraph import shortest_path

from gossip_env import Network
from gossip_env.network import costs_of
from gossip_env.support.arrays import FloatArray
from oracle.large.relaxations.levels import Pullback, rises
from oracle.large.relaxations.reach import reach_chances

HORIZON = 14
SCHEDULES = 4  # θ is chosen by the number of deliveries before the first gossip, up to this many.
MOST_STATES, MOST_DELIVERIES, FEW_LEFT = 500, 14, 0.3
MOST_RECEIVERS, MOST_MESSAGES = 300, 5_000_000

# The schedule of θ, the time, and the deliveries by their age in slots of gossip, or () if not kept.
State = tuple[int, int, tuple[int, ...]]


class Spread:
    """The knobs are θ, `[schedule, t, receiver]`, as shares of each receiver's greatest rise."""

    def __init__(self, network: Network) -> None:
        self._network, self._weights = network, costs_of(network).weights
        self._hops = shortest_path(network.links > 0, unweighted=True)
        self._unreached = cache(self._surely_unreached)
        states, self.moves = self._explore(float(network.delivery.max()))
        self._schedule, self._time = np.array([state[:2] for state in states]).T
        self._is_kept = np.array([bool(state[2]) for state in states])
        self._first = np.array([sum(ages) * (time == 0) for _, time, ages in states])
        self._left = np.array([self._unreached(ages) if ages else 0.0 for _, _, ages in states])
        self._reach = reach_chances(network.links, HORIZON).reshape(-1, network.receivers)
        self.knobs = np.tile(np.repeat(1.0 * (np.arange(HORIZON) < 4), network.receivers), SCHEDULES)

    @staticmethod
    def suits(network: Network) -> bool:
        return (
            network.receivers <= MOST_RECEIVERS
            and int(np.count_nonzero(network.links)) * network.receivers <= MOST_MESSAGES
        )

    def charges(self, levels: int, knobs: FloatArray, softness: float) -> tuple[FloatArray, Pullback]:
        rise, receivers, p = rises(self._network, levels), self._network.receivers, self._network.delivery
        theta = np.pad(
            knobs.reshape(SCHEDULES, HORIZON, -1) * rise.max(axis=0), ((0, 0), (0, HORIZON + 1), (0, 0))
        )
        windows = np.stack(
            [theta[:, t : t + HORIZON].reshape(SCHEDULES, -1) for t in range(HORIZON + 2)], axis=1
        )
        # A delivery before the first gossip is credited at that gossip, when it is known to have arrived.
        chance = np.where(np.arange(HORIZON + 2)[:, None] > 0, p, 1.0 * (p > 0))
        credits, best = _soft_maximum(windows @ self._reach * chance, softness)
        paid = np.minimum(theta[None, :, : HORIZON + 2], rise[:, None, None]).sum(axis=3)

        s, t, started = self._schedule, self._time, self._time > 0
        slope = np.divide(rise, self._weights, np.full(rise.shape, np.inf), where=self._weights > 0).min(
            axis=1
        )
        unreached = np.where(np.isfinite(slope), slope, 0)[:, None] * self._left
        unreached[:, 0] = rise.sum(axis=1)
        gossip = paid[:, s, t] - self._first * credits[s, 0]
        gossip[:, 0] = unreached[:, 0]
        transmission = np.where(
            self._is_kept, unreached - started * credits[s, t], paid[:, s, t] - credits[s, t + 1]
        )

        def pull_back(used: FloatArray) -> FloatArray:
            used = used.copy()
            used[:, 0] = 0
            by_paid, by_credits = np.zeros(paid.shape), np.zeros(credits.shape)
            np.add.at(
                by_paid, (np.arange(levels)[:, None], s, t), used[..., 0] + used[..., 1] * ~self._is_kept
            )
            gossiping, sending = used.sum(axis=0).T
            np.add.at(by_credits, (s, 0), gossiping * self._first)
            np.add.at(by_credits, (s, t + ~self._is_kept), sending * started)
            by_theta = (by_paid[..., :HORIZON, None] * (theta[:, :HORIZON] <= rise[:, None, None])).sum(
                axis=0
            )
            by_windows = ((by_credits[..., None] * best * chance) @ self._reach.T).reshape(
                SCHEDULES, -1, HORIZON, receivers
            )
            for time in range(HORIZON):
                by_theta[:, time:] -= by_windows[:, time, : HORIZON - time]
            return np.asarray((by_theta * rise.max(axis=0)).ravel())

        return np.stack([gossip, transmission], axis=2), pull_back

    def _explore(self, p: float) -> tuple[list[State], list[sparse.csr_array]]:
        """The states in their order, and the moves of gossip and of a transmission."""
        states: list[State] = [(0, 0, (0,))]
        number, entries = {states[0]: 0}, []

        def reached(schedule: int, time: int, ages: tuple[int, ...]) -> int:
            state = schedule, min(time, HORIZON), ages
            if ages and time and state not in number:
                crowded = time >= HORIZON or sum(ages) > MOST_DELIVERIES or len(states) > MOST_STATES
                state = (
                    state
                    if not crowded and self._unreached(ages) > FEW_LEFT * self._weights.sum()
                    else (*state[:2], ())
                )
            if number.setdefault(state, len(states)) == len(states):
                states.append(state)
            return number[state]

        for index, (schedule, time, ages) in enumerate(states):  # The list grows as it is walked.
            entries.append((0, index, reached(schedule, time + 1, ages and (0, *ages)) if index else 0, 1.0))
            if not ages:
                entries.append((1, index, reached(schedule, time + 1, ()), 1.0))
                continue
            more = (min(ages[0] + 1, len(self._weights)), *ages[1:])
            entries.append(
                (1, index, reached(schedule if time else min(more[0], SCHEDULES) - 1, time, more), p)
            )
            entries.append((1, index, index, 1 - p))
        order = sorted(range(len(states)), key=lambda i: (states[i][1], not states[i][2], sum(states[i][2])))
        move, rows, columns, chances = map(np.array, zip(*entries, strict=True))
        rank, shape = np.argsort(order), (len(states), len(states))
        moves = [
            sparse.csr_array((chances[move == m], (rank[rows[move == m]], rank[columns[move == m]])), shape)
            for m in (0, 1)
        ]
        return [states[i] for i in order], moves

    def _surely_unreached(self, deliveries: tuple[int, ...]) -> float:
        """The least weight that lies outside `deliveries[g]` balls of g links each, wherever they are.

        For any 0 ≤ φ ≤ weights it is at least  Σ φ − Σ_g deliveries[g] · (the most φ in such a ball).  A
        linear program only suggests φ.
        """
        radii, receivers = np.flatnonzero(deliveries), len(self._weights)
        counts = np.array(deliveries)[radii]
        balls = [sparse.csr_array(1.0 * (self._hops <= g)) for g in radii]
        if not len(radii) or not self._weights.any():
            return float(self._weights.sum())
        limits: Any = sparse.hstack(
            [sparse.vstack(balls), -sparse.kron(sparse.eye_array(len(radii)), np.ones((receivers, 1)))]
        )
        ranges = [*((0, weight) for weight in self._weights / self._weights.max()), *[(0, None)] * len(radii)]
        found = linprog(
            np.r_[-np.ones(receivers), counts], limits, np.zeros(limits.shape[0]), bounds=ranges
        ).x
        phi = np.clip(0 if found is None else found[:receivers] * self._weights.max(), 0, self._weights)
        return max(float(phi.sum() - counts @ [(ball @ phi).max() for ball in balls]), 0.0)


def _soft_maximum(values: FloatArray, softness: float) -> tuple[FloatArray, FloatArray]:
    """At least the maximum over the last axis, and its gradient."""
    highest = values.max(axis=-1)
    shares = np.exp((values - highest[..., None]) / softness)
    return highest + softness * np.log(shares.sum(axis=-1)), shares / shares.sum(axis=-1, keepdims=True)
