"""The bound of levels that are cut into parts, and a search for its prices.

Each part P chooses its own actions, and pays μ_P[y, a] for action a when its level's clock reads y:

    V_P(x, y) = min_a [ charge(x, y) + μ_P[y, a] + E V_P(x', y') ]

A level's parts pay at most λ_k[z, a] together, the greatest Σ_P μ_P[y, a] among its readings with the shared
memory z. From there the bound is that of `prices`. The search raises a price wherever one part takes an
action more often than the others do, or one level than the others, much as Sinkhorn's algorithm does.
"""

from collections.abc import Callable

import numpy as np

from gossip_env import Network
from gossip_env.support.arrays import FloatArray
from oracle.large.relaxations.clocks import Clock, Limits
from oracle.large.relaxations.levels import action_kinds, rises
from oracle.large.relaxations.part_passes import Moves, Singles, back_up_part, flow_part, pull_together
from oracle.large.relaxations.parts import Part
from oracle.large.relaxations.proof import bound_by_parts

PART_STEP, LEVEL_STEP, ROOT_STEP, MOMENTUM = 0.5, 0.3, 0.3, 0.85
MOST_SWEEPS, HARD = 60, 1e-6


class Consensus:
    """Some parts on one clock, with their prices so far."""

    def __init__(self, network: Network, parts: list[Part], levels: int, limits: Limits) -> None:
        self.network, self.parts, self.levels = network, parts, levels
        self.clock = clock = Clock(network, levels, limits)
        self._kinds = action_kinds(network, network.receivers)
        self._charges = [rises(network, levels) @ part.stale.T for part in parts]
        self._moves = [self._moves_of(*both) for both in zip(parts, self._charges, strict=True)]
        sizes = np.array([charges[:, -1].mean() for charges in self._charges])
        sizes += sizes.mean() / 100
        self._unit, self._weights = float(sizes.sum()), (sizes / sizes.sum()).astype(np.float32)

        readings, memories, actions = len(clock.readings), len(clock.memories), len(self._kinds)
        self._values = [np.zeros((readings + 1, len(part.stale)), np.float32) for part in parts]
        self._room = np.zeros(readings * actions * max(len(part.stale) for part in parts), np.float32)
        # A price has three terms. The first adds up to 0 over the parts, and the second over the levels.
        self._by_part = np.zeros((len(parts), readings, actions), np.float32)
        self._by_level = np.zeros((levels, memories, actions), np.float32)
        self._by_all = np.tile(network.action_costs, (memories, 1))

    def start_from(self, coarser: "Consensus") -> None:
        """Take over the prices of the same parts on a clock with the same levels and lower limits."""
        readings, memories = self.clock.seen_by(coarser.clock), self.clock.memories_seen_by(coarser.clock)
        self._by_part[:] = coarser._by_part[:, readings]
        self._by_level[:] = coarser._by_level[:, memories]
        self._by_all[:] = coarser._by_all[memories]
        for own, theirs in zip(self._values, coarser._values, strict=True):
            own[:-1] = theirs[readings]

    def search(self, softnesses: FloatArray, advance: Callable[[], None]) -> None:
        """One step of all prices for each softness, which is a share of what a wholly stale level costs."""
        clock, alpha, levels = self.clock, self.network.alpha, self.levels
        inflows = [np.zeros(values.shape) for values in self._values]
        shares, visits = np.zeros_like(self._by_part), np.zeros(self._by_part.shape[:2])
        part_speeds, level_speeds = np.zeros_like(self._by_part), np.zeros_like(self._by_level)
        slots = np.full(self._by_all.shape, 1 / self._by_all.size)  # How often each memory and action occur.
        for softness in softnesses * self._unit:
            births = np.bincount(clock.born[:, self._kinds].ravel(), alpha * slots.ravel(), len(inflows[0]))
            shared = self._shared_prices()
            for number, inflow in enumerate(inflows):
                inflow[:, -1] += births
                policy = self._back_up(number, shared, softness)
                flow_part(self._moves[number], policy, inflow, shares[number], visits[number])

            mean = _step(shares, self._weights, PART_STEP * softness, part_speeds, self._by_part)
            uses = np.full(self._by_level.shape, 1e-200)
            np.add.at(uses, (clock.level, clock.memory), (self._weights @ visits)[:, None] * mean)
            level_shares = (uses / uses.sum(axis=2, keepdims=True)).astype(np.float32)
            equal = np.full(levels, 1 / levels, np.float32)
            _step(level_shares, equal, LEVEL_STEP * softness * levels, level_speeds, self._by_level)

            slots, newborn = uses.sum(axis=0) / uses.sum(), self._newborn(self._values)
            wanted = self.network.action_costs + newborn - (slots * newborn).sum()
            self._by_all += ROOT_STEP * (wanted - self._by_all)
            advance()

    def proven(self) -> float:
        """The bound above Σ f_i(0) that the checker accepts."""
        shared, numbers = self._shared_prices(), range(len(self.parts))
        prices = [self._prices(number, shared) for number in numbers]
        values = [self._hard_values(number, shared)[:-1] for number in numbers]
        return bound_by_parts(self.network, self.parts, self.clock, prices, values, self._level_prices())

    def _hard_values(self, number: int, shared: Singles) -> Singles:
        values = self._values[number]
        for _ in range(MOST_SWEEPS):
            before = values.copy()
            self._back_up(number, shared, HARD * self._unit)
            if np.abs(values - before).max() <= HARD * np.abs(values).max():
                break
        return values

    def _back_up(self, number: int, shared: Singles, softness: float) -> Singles:
        values = self._values[number]
        policy = self._room[: shared.size * values.shape[1]].reshape(*shared.shape, -1)
        own_softness = softness * float(self._weights[number])
        back_up_part(self._moves[number], self._prices(number, shared), own_softness, values, policy)
        return policy

    def _level_prices(self) -> FloatArray:
        return np.asarray(self._by_level + self._by_all / self.levels)

    def _shared_prices(self) -> Singles:
        return self._level_prices().astype(np.float32)[self.clock.level, self.clock.memory]

    def _prices(self, number: int, shared: Singles) -> Singles:
        return np.asarray(self._by_part[number] + self._weights[number] * shared)

    def _newborn(self, all_values: list[Singles] | list[FloatArray]) -> FloatArray:
        """α times the value of the level that is born in a slot, `[memory, action]`."""
        born = self.clock.born[:, self._kinds]
        return np.asarray(self.network.alpha * np.sum([own[born, -1] for own in all_values], 0, np.float64))

    def _moves_of(self, part: Part, charges: FloatArray) -> Moves:
        transposed = np.vstack([part.gossip, *part.deliveries]).T.astype(np.float32, order="C")
        clock, charges_in_singles = self.clock, charges.astype(np.float32, order="C")
        timing = clock.following, clock.level, clock.fresh, float(self.network.alpha)
        return Moves(transposed, part.move_of, charges_in_singles, *timing)


def _step(shares: Singles, weights: Singles, size: float, speeds: Singles, prices: Singles) -> Singles:
    """`pull_together` for arrays `[party, …]`."""
    flat_shares, flat_speeds, flat_prices = (one.reshape(len(one), -1) for one in (shares, speeds, prices))
    mean = pull_together(flat_shares, weights, size, MOMENTUM, flat_speeds, flat_prices)
    return mean.reshape(shares.shape[1:])
