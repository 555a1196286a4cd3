"""The relaxation that keeps only when a level's deliveries were made. It suits irregular graphs.

At one level, a receiver i is stale, and costs rise_i in each slot, until a delivery or gossip makes it fresh.
The relaxation's charges must add up to no more than those costs, in expectation and under any policy. They
come from two inequalities. Time t is counted in slots of gossip since the first delivery.

1. **The union bound.** For any weights θ[t, i] ≥ 0,

       the cost of slot t  ≥  Σ_i min(θ[t, i], rise_i)  −  Σ_{i fresh} θ[t, i]

   The first sum is the slot's *gross charge*. A fresh receiver was reached from some delivery. So the second
   sum, over all later slots, is covered if a delivery to j at time τ is at once given the *credit*

       Σ_u Σ_i θ[τ + u, i] · P(news from j alone reaches i within u slots)

   That chance is over gossip which comes after the decision, so no policy can change it. The state does not
   say who is served, so the credit is that of the best j. θ is 0 from t = `HORIZON` on.

2. **Distance.** A delivery that was made g slots of gossip ago has reached nobody more than g links away. So
   a slot costs at least what the receivers cost that are *unreached* wherever the deliveries were made.

Each slot is charged by one of the two, and each delivery is credited once:

    state                       a slot of gossip                      a slot with a transmission
    nothing delivered           every receiver                        every receiver
    t = 0, n deliveries         gross[0] − n · credit[0]              unreached
    t > 0, deliveries kept      gross[t]                              unreached − credit[t]
    t > 0, deliveries not kept  gross[t]                              gross[t] − credit[t + 1]

In the last row a transmission advances the time as well. The true gossip since a delivery is then at most
the u slots that its credit allows for, so the credit still covers it.
"""

from functools import cache, partial

import numpy as np
from scipy.sparse.csgraph import shortest_path

from gossip_env import Network
from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import FloatArray
from oracle.bound.levels import GOSSIP, TRANSMISSION, Pullback, rises
from oracle.bound.reach import least_unreached, reach_chances
from oracle.bound.spread_states import HORIZON, SCHEDULES, states_and_moves

TIMES = HORIZON + 2  # A credit is asked for at the times 0 to HORIZON + 1.

# Any values of these give a true bound.
FEW_LEFT = 0.3  # With at most this share of the weight unreached, a state's deliveries are no longer kept.
FIRST_CHARGED_SLOTS = 4  # The search starts with θ at its greatest for this many slots, and 0 after them.
MOST_RECEIVERS = 300  # Past this, the linear programs for the unreached take too long.
MOST_MESSAGES = 5_000_000  # Links times receivers: the size of each array in `reach_chances`.


class Spread:
    """A `Relaxation`. Its parameters are θ `[schedule, t, receiver]`, as shares of each one's greatest rise.

    A level's *schedule* is chosen before its first gossip, and so before any θ is used.
    """

    def __init__(self, network: Network) -> None:
        self._network = network
        self._weights = weights = costs_of(network).weights
        hops = shortest_path(network.links > 0, unweighted=True)
        unreached = cache(partial(least_unreached, hops, weights))
        states, self.moves = states_and_moves(
            network.receivers,
            float(network.delivery.max()),
            is_worth_keeping=lambda deliveries: unreached(deliveries) > FEW_LEFT * weights.sum(),
        )

        # Each of these has an entry for each state.
        self._schedule = np.array([state.schedule for state in states])
        self._time = np.array([state.time for state in states])
        self._is_kept = np.array([bool(state.deliveries) for state in states])
        self._uncredited = np.array([sum(state.deliveries) if state.time == 0 else 0 for state in states])
        self._unreached = np.array([unreached(one.deliveries) if one.deliveries else 0.0 for one in states])

        self._reach = reach_chances(network.links, HORIZON).reshape(-1, network.receivers)  # [(u, i), j]
        # [time, j]. A transmission is credited as it is made, so with its chance to arrive. Those at time 0
        # are credited at the first gossip, when the state has counted the ones that did.
        self._arrival = np.tile(network.delivery, (TIMES, 1))
        self._arrival[0] = network.delivery > 0

        start = np.zeros((SCHEDULES, HORIZON, network.receivers))
        start[:, :FIRST_CHARGED_SLOTS] = 1
        self.parameters = start.ravel()

    @staticmethod
    def suits(network: Network) -> bool:
        """Whether the network is small enough."""
        messages = int(np.count_nonzero(network.links)) * network.receivers
        return network.receivers <= MOST_RECEIVERS and messages <= MOST_MESSAGES

    def charges(self, levels: int, parameters: FloatArray, temperature: float) -> tuple[FloatArray, Pullback]:
        """The table in the module's docstring, `[level, state, gossip or transmission]`, and its gradient."""
        rise = rises(self._network, levels)  # [level, i]
        theta = np.zeros((SCHEDULES, TIMES + HORIZON - 1, self._network.receivers))
        theta[:, :HORIZON] = parameters.reshape(SCHEDULES, HORIZON, -1) * rise.max(axis=0)

        gross = np.minimum(theta[None, :, :TIMES], rise[:, None, None]).sum(axis=3)  # [level, schedule, t]
        credit, best_receiver = _soft_maximum(self._credit_by_receiver(theta), temperature)  # [schedule, t]
        unreached = self._least_rise_per_weight(rise)[:, None] * self._unreached  # [level, state]

        schedule = self._schedule
        t = self._time
        gossip = gross[:, schedule, t] - self._uncredited * credit[schedule, 0]
        transmission = np.where(
            self._is_kept,
            unreached - (t > 0) * credit[schedule, t],
            gross[:, schedule, t] - credit[schedule, t + 1],
        )
        charges = np.stack([gossip, transmission], axis=2)
        charges[:, 0] = rise.sum(axis=1)[:, None]  # Nothing is delivered yet.
        return charges, partial(self._gradient, rise, theta, best_receiver)

    def _credit_by_receiver(self, theta: FloatArray) -> FloatArray:
        """The credit for serving j at the time τ, `[schedule, τ, j]`."""
        ahead = [theta[:, tau : tau + HORIZON].reshape(SCHEDULES, -1) for tau in range(TIMES)]  # θ[τ + u, i]
        return np.asarray(np.stack(ahead, axis=1) @ self._reach * self._arrival)

    def _least_rise_per_weight(self, rise: FloatArray) -> FloatArray:
        """For each level, a factor c with  rise_i ≥ c · weight_i  for every receiver."""
        weighted = self._weights > 0
        if not weighted.any():
            return np.zeros(len(rise))
        return np.asarray((rise[:, weighted] / self._weights[weighted]).min(axis=1))

    def _gradient(
        self, rise: FloatArray, theta: FloatArray, best_receiver: FloatArray, uses: FloatArray
    ) -> FloatArray:
        """The gradient of Σ uses · charges in the parameters. It serves the search, and not the proof."""
        uses = uses.copy()
        uses[:, 0] = 0
        schedule = self._schedule
        t = self._time
        not_kept = ~self._is_kept

        # How often each gross charge is paid, and each credit given.
        paid = np.zeros((len(rise), SCHEDULES, TIMES))
        paying = uses[..., GOSSIP] + uses[..., TRANSMISSION] * not_kept
        np.add.at(paid, (np.arange(len(rise))[:, None], schedule, t), paying)
        credited = np.zeros((SCHEDULES, TIMES))
        gossips, transmissions = uses.sum(axis=0).T
        np.add.at(credited[:, 0], schedule, gossips * self._uncredited)
        np.add.at(credited, (schedule, t + not_kept), transmissions * (t > 0))

        is_under_rise = theta[:, :HORIZON] <= rise[:, None, None]
        by_theta = (paid[..., :HORIZON, None] * is_under_rise).sum(axis=0)
        by_ahead = (credited[..., None] * best_receiver * self._arrival) @ self._reach.T
        by_ahead = by_ahead.reshape(SCHEDULES, TIMES, HORIZON, -1)
        for tau in range(HORIZON):
            by_theta[:, tau:] -= by_ahead[:, tau, : HORIZON - tau]
        return np.asarray((by_theta * rise.max(axis=0)).ravel())


def _soft_maximum(values: FloatArray, temperature: float) -> tuple[FloatArray, FloatArray]:
    """Log-sum-exp over the last axis, which is never under the maximum, and its gradient."""
    highest = values.max(axis=-1)
    shares = np.exp((values - highest[..., None]) / temperature)
    return highest + temperature * np.log(shares.sum(axis=-1)), shares / shares.sum(axis=-1, keepdims=True)
