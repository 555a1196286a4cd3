"""A test of whether a simulated cost is stationary, or still drifts away from where the lanes started.

Like Geweke's diagnostic, it compares the mean cost of a run's first part with that of the rest.
"""

from typing import Any

import numpy as np

from gossip_env import Model, Network, SharedChannels
from gossip_env.models.definition import Definition
from gossip_env.models.shared_lanes import SharedDefinition
from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.intervals import plain_mean

PERIODS = 10  # A run is cut into this many, so that its first fifth and its first half are whole periods.
CONFIDENCE = 0.9999  # Of each comparison. It is high, since a false alarm costs another run.
NEGLIGIBLE = 1e-3  # A change of less than this share of the cost is no drift, however significant.


def _capped(model: Model | SharedChannels) -> list[int]:
    return (SharedDefinition(model) if isinstance(model, SharedChannels) else Definition(model)).capped


class Drift:
    """Collects each lane's cost in each period of a run, and tests those for drift.

    Args:
        slots: How often `add` will be called.
        independent: Whether the lanes are. They are not if one random draw of the policy may serve them all.
    """

    def __init__(self, network: Network | Model, slots: int, lanes: int, independent: bool) -> None:
        # The columns of a state that hold ages, and what each of those costs.
        self._ages: Any = slice(1, None) if isinstance(network, Network) else _capped(network)
        self._penalties: Any = costs_of(network).each if isinstance(network, Network) else np.asarray
        self._independent = independent
        self._periods = np.arange(slots) * PERIODS // slots
        self._totals = np.zeros((PERIODS, 2, lanes))  # Of the plain costs, and of the controlled ones.
        self._slots = np.zeros((PERIODS, 1, 1))
        self._fell = np.zeros(1, dtype=bool)  # Whether each age ever fell, in any lane.
        self._slot = 0

    def add(
        self,
        states: IntArray,
        costs: FloatArray,
        controlled_costs: FloatArray,
        slots: FloatArray | float = 1.0,
    ) -> None:
        """Record one step of all lanes.

        Args:
            states: Shape (lanes, 1 + N).
            costs: The cost per slot, shape (lanes,).
            controlled_costs: The same plus a control variate, which has the mean 0 and cancels noise.
            slots: How many slots the step stands for in each lane, if the simulation skips slots.
        """
        if self._slot == 0:
            self._first = self._last = states[:, self._ages]
        if not self._fell.all():
            self._fell = self._fell | (states[:, self._ages] < self._last).any(axis=0)
        period = self._periods[self._slot]
        self._totals[period, 0] += slots * costs
        self._totals[period, 1] += slots * controlled_costs
        self._slots[period] += slots if isinstance(slots, float) else slots.mean()
        self._last = states[:, self._ages]
        self._slot = self._slot + 1

    def has_settled(self, earlier: "Drift | None") -> bool:
        """Whether the run's first part costs what its rest does, or the whole run what an `earlier` one did.

        The second test is for a cost that goes in cycles, such as one that depends on an episode's clock.
        """
        if self._slot < PERIODS:
            return True
        has_risen = (self._penalties(self._last) > self._penalties(self._first)).any(axis=0)
        if (has_risen & ~self._fell).any():
            return False  # A receiver only ever grows older, however slowly.
        means = self._means()
        if not any(self._differ(means[:cut], means[cut:]) for cut in (PERIODS // 5, PERIODS // 2)):
            return True
        return earlier is not None and not self._differ(earlier._means(), means)

    def _means(self) -> FloatArray:
        return np.asarray(self._totals / self._slots)

    def _differ(self, early: FloatArray, late: FloatArray) -> bool:
        """Whether either kind of cost differs, by a t-test over the lanes. Shapes (periods, 2, lanes)."""
        for kind in range(2):
            change, half = plain_mean(late[:, kind].mean(axis=0) - early[:, kind].mean(axis=0), CONFIDENCE)
            if not self._independent:  # Then the steps from period to period show the noise.
                steps = np.diff(np.concatenate([early, late])[:, kind].mean(axis=1))
                noise = plain_mean(steps, CONFIDENCE)[1] * np.sqrt(len(steps) / 2)
                half = max(half, noise * np.sqrt(1 / len(early) + 1 / len(late)))
            if abs(change) > max(half, NEGLIGIBLE * abs(late[:, 0].mean())):
                return True
        return False
