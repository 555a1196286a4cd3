"""Two index policies from the Age of Information literature: Max-Weight and the Whittle index policy.

Each gives every receiver an index, and serves the highest. Both ignore gossip. As published, they transmit in
every slot, and the index is a function of a receiver's Age of Information h. Here h is its lag, v_i − v_tx,
and p is the probability that a transmission to it arrives. The thresholds for sampling and for idling are our
additions, for networks in which a sample takes a slot or a transmission has a cost.

On shared channels each computes its index from the users' own models, and needs no threshold.
"""

from abc import abstractmethod
from collections.abc import Callable
from functools import cached_property

import numpy as np

from agents.baselines.base import Baseline
from agents.baselines.channels import UserIndices, next_slot_savings, whittle_indices
from agents.baselines.threshold_search import best_thresholds
from gossip_env import Network, SharedChannels
from gossip_env.network.costs import cost_table
from gossip_env.network.parameters import costs_of
from gossip_env.support.arguments import real, whole
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.law.listing import Listing

MOST_CANDIDATES = 64  # Index values that the search for theta_t may try. More make tuning slower.
HIGHEST_CANDIDATE_LAG = 200  # They are the indices of lags below this, and of the cap.
MOST_INDICES = 2**27  # Entries in the table of Whittle indices: 1 GiB.
TAIL = 50  # The Whittle index's series is cut after TAIL / p terms, where (1 − p)^k is below rounding.
LONGEST_TAIL = 100_000  # Bounds that number of terms for a tiny p.


class _IndexPolicy(Baseline):
    """Samples when v_tx ≥ theta_s; else serves the highest index, if that is at least theta_t; else idles.

    A threshold that is left out is tuned for the network. With instant sampling and free transmissions there
    is none. Of equal indices, the older receiver's wins, and then the first.

    Shared channels go to the users with the highest indices above 0.
    """

    takes_channels = True
    _index_of_a_user: Callable[[Listing], FloatArray]
    _users: UserIndices | None = None  # Only on shared channels.

    def __init__(
        self, network: Network | SharedChannels, theta_s: int | None = None, theta_t: float | None = None
    ) -> None:
        super().__init__(network, 1)
        if isinstance(network, SharedChannels):
            if theta_s is not None or theta_t is not None:
                raise ValueError(
                    f"theta_s and theta_t are for a Network, and on SharedChannels {type(self).__name__} has "
                    f"no threshold; got theta_s={theta_s!r} and theta_t={theta_t!r}"
                )
            self._users = UserIndices(network, self._index_of_a_user)
            return
        if theta_t is None and not network.samples and network.c_tx == 0:
            theta_t = 0.0
        theta_s = None if theta_s is None else whole("theta_s", theta_s)
        theta_t = None if theta_t is None else real("theta_t", theta_t)
        candidates = self._candidates() if theta_t is None else ()
        self.theta_s, self.theta_t = best_thresholds(type(self), network, theta_s, theta_t, candidates)

    def index(self, lags: IntArray) -> FloatArray:
        """Each receiver's index at these lags, both (n, N). On shared channels, pass states."""
        return self._index_at(lags) if self._users is None else self._users.indices(lags)

    @abstractmethod
    def _index_at(self, lags: IntArray) -> FloatArray:
        """`index` on a network."""

    def act(self, states: IntArray, memory: IntArray) -> IntArray | FloatArray:
        if self._users is not None:
            return self._users.priorities(states)
        lags = states[:, 1:] - states[:, :1]
        indices = self.index(lags)
        highest = indices.max(axis=1)
        served = 1 + np.where(indices == highest[:, None], lags, -1).argmax(axis=1)
        return self._or_sample(states, self.theta_s, np.where(highest >= self.theta_t, served, 0))

    def _candidates(self) -> tuple[float, ...]:
        """Thresholds to try: the values that the indices take, fewer as they grow, and one above all."""
        lags = np.unique(np.r_[: min(self.network.v_max, HIGHEST_CANDIDATE_LAG), self.network.v_max])
        values = np.unique(self.index(np.tile(lags[:, None], self.network.receivers)))
        if len(values) > MOST_CANDIDATES:
            positions = np.linspace(0, (len(values) - 1) ** 0.5, MOST_CANDIDATES) ** 2
            values = values[np.rint(positions).astype(np.int64)]
        return tuple(np.unique([0, *values, 2 * values[-1] + 1]).tolist())


class MaxWeight(_IndexPolicy):
    """The Max-Weight policy of Kadota, Sinha, Uysal-Biyikoglu, Singh and Modiano. It knows of no penalty.

    On shared channels, the weight is what a send is expected to save by the next slot.
    """

    _index_of_a_user = staticmethod(next_slot_savings)

    def _index_at(self, lags: IntArray) -> FloatArray:
        """p_i · weights[i] · h (h + 2)."""
        return np.asarray(self.network.delivery * costs_of(self.network).weights * lags * (lags + 2))


class Whittle(_IndexPolicy):
    """The Whittle index policy of Tripathi and Modiano, for any penalty.

    On shared channels, the index is `oracle.whittle_index` of each user.
    """

    _index_of_a_user = staticmethod(whittle_indices)

    def _index_at(self, lags: IntArray) -> FloatArray:
        """W(h) = p² h Σ_{k ≥ 1} f(h + k) (1 − p)^(k − 1) − p Σ_{j = 1…h} f(j),  f = weight · penalty."""
        rows, row_of = self._tables
        return np.asarray(costs_of(self.network).weights * rows[row_of, np.minimum(lags, rows.shape[1] - 1)])

    @cached_property
    def _tables(self) -> tuple[FloatArray, IntArray]:
        """W for each distinct pair of p and penalty, uncapped as published, and each receiver's row."""
        network = self.network
        delivery = self.network.delivery
        beyond = int(min(TAIL / delivery[delivery > 0].min(initial=1), LONGEST_TAIL))
        costs = cost_table(network.weights, network.penalty, network.receivers, network.v_max + beyond)
        kinds, row_of = np.unique(np.column_stack([delivery, costs.curve_of]), axis=0, return_inverse=True)
        if len(kinds) * min(costs.curves.shape[1], network.v_max + 1) > MOST_INDICES:
            raise ValueError(f"whittle needs more than {MOST_INDICES:,} indices here: lower v_max")
        rows = [whittle_index(costs.curves[int(curve)], p)[: network.v_max + 1].copy() for p, curve in kinds]
        return np.array(rows), row_of.ravel()


def whittle_index(penalty: FloatArray, p: float) -> FloatArray:
    """W(h) for each h of the penalty's table. Past the table, f and W are constant.

    W is summed from its increments, which are never negative, so that equal indices come out equal:

        W(h) − W(h − 1) = p (1 + (h − 1) p) D(h),      D(h) = Σ_{k ≥ 0} (1 − p)^k (f(h + k + 1) − f(h + k))
    """
    from scipy.signal import lfilter

    lags = np.arange(len(penalty))
    rises = np.diff(penalty, append=penalty[-1])
    ahead = lfilter([1], [1, p - 1], rises[::-1])[::-1]
    return np.asarray(np.cumsum(p * (1 + (lags - 1) * p) * ahead * (lags > 0)))
