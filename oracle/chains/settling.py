"""Tell whether a simulated cost has settled, or still drifts away from where the lanes started."""

import numpy as np

from gossip_env import Network
from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.intervals import plain_mean

PERIODS = 10
SURELY = 0.9999  # A settled cost is taken for a drifting one this seldom, by each comparison.
NEGLIGIBLE = 1e-3  # As a share of the cost.


class Drift:
    """Watches a stretch of slots, in ten periods.

    Args:
        independent: False if one random draw may serve all lanes.
    """

    def __init__(self, network: Network, slots: int, lanes: int, independent: bool) -> None:
        self._network, self._independent = network, independent
        self._periods = np.arange(slots) * PERIODS // slots
        self._totals = np.zeros((PERIODS, 2, lanes))
        self._slots = np.zeros((PERIODS, 1, 1))
        self._fell = np.zeros(network.receivers, dtype=bool)
        self._slot = 0

    def add(
        self, states: IntArray, costs: FloatArray, steadier: FloatArray, slots: FloatArray | float = 1.0
    ) -> None:
        """A slot's states, its costs, and a less noisy estimate of them.

        Args:
            slots: For how many slots it stands in each lane, if quiet ones are skipped.
        """
        if self._slot == 0:
            self._first = self._last = states[:, 1:]
        if not self._fell.all():
            self._fell |= (states[:, 1:] < self._last).any(axis=0)
        period = self._periods[self._slot]
        self._totals[period, 0] += slots * costs
        self._totals[period, 1] += slots * steadier
        self._slots[period] += slots if isinstance(slots, float) else slots.mean()
        self._last, self._slot = states[:, 1:], self._slot + 1

    def has_settled(self, earlier: "Drift | None") -> bool:
        """Whether its start costs what its end does, or all of it what an earlier stretch did.

        The second is for a cost that goes in cycles, as with the clock of an episode.
        """
        if self._slot < PERIODS:
            return True
        costs = costs_of(self._network)
        if ((costs.each(self._last) > costs.each(self._first)).any(axis=0) & ~self._fell).any():
            return False  # A receiver only ever grows older, however slowly.
        means = self._means()
        if not any(self._differ(means[:cut], means[cut:]) for cut in (PERIODS // 5, PERIODS // 2)):
            return True
        return earlier is not None and not self._differ(earlier._means(), means)

    def _means(self) -> FloatArray:
        return np.asarray(self._totals / self._slots)

    def _differ(self, early: FloatArray, late: FloatArray) -> bool:
        """Shapes (periods, 2, lanes)."""
        for kind in range(2):
            change, half = plain_mean(late[:, kind].mean(axis=0) - early[:, kind].mean(axis=0), SURELY)
            if not self._independent:  # Then the steps from period to period show the noise.
                steps = np.diff(np.concatenate([early, late])[:, kind].mean(axis=1))
                noise = plain_mean(steps, SURELY)[1] * np.sqrt(len(steps) / 2)
                half = max(half, noise * np.sqrt(1 / len(early) + 1 / len(late)))
            if abs(change) > max(half, NEGLIGIBLE * abs(late[:, 0].mean())):
                return True
        return False
