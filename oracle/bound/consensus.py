"""A search for the prices of levels that are cut into parts: dual decomposition, by a consensus method.

Level k is the set of nodes whose age is at least k. Each of its parts P follows a few receivers, and chooses
its own actions. It pays the price μ_P[y, a] for action a when the level's *clock*, a few counts of past
actions, reads y. In its state x,

    V_P(x, y) = min_a [ charge(x, y) + μ_P[y, a] + E V_P(x', y') ]

Any prices give a bound, which `proof.bound_by_parts` works out. It is best when all parts of all levels take
each action equally often. So the search raises a price wherever one part takes an action more often than the
others do, or one level than the others, much as Sinkhorn's algorithm does. It works in single precision.

The search puts a soft minimum in place of the minimum, and its *temperature* says how soft that is.
"""

from collections.abc import Callable

import numpy as np

from gossip_env import Network
from gossip_env.support.arrays import FloatArray
from oracle.bound.clocks import Clock, ClockLimits
from oracle.bound.levels import action_kinds, rises
from oracle.bound.part_passes import (
    LEAST_MASS,
    Float32Array,
    PartChain,
    back_up_part,
    flow_part,
    pull_together,
)
from oracle.bound.parts import LevelPart
from oracle.bound.proof import bound_by_parts

# A step of the prices is this many temperatures. A soft policy changes little over one temperature.
PART_STEP = 0.5  # Between the parts of a level.
LEVEL_STEP = 0.3  # Between the levels.
COMMON_STEP = 0.3  # The share of the way to its target that the prices' common term moves in a step.
MOMENTUM = 0.85  # The share of a step that is repeated in the next, to speed up slow drifts.
COLD = 1e-6  # The temperature and tolerance of the last values: near what single precision resolves.
MOST_SWEEPS = 60  # For those values. What is left unsettled only weakens the bound.


class Consensus:
    """The state of a search: some parts on one clock, with their prices and values so far.

    A part's price has three terms. `_by_part` adds up to 0 over the parts, and `_by_level` over the levels.
    `_common` is shared equally by the levels. A level's price is shared by its parts in proportion to their
    `_weights`.

    Args:
        levels: How many count. The higher ones cost nothing.
    """

    def __init__(self, network: Network, parts: list[LevelPart], levels: int, limits: ClockLimits) -> None:
        self.network = network
        self.parts = parts
        self.levels = levels
        self.clock = clock = Clock(network, levels, limits)
        kinds = action_kinds(network, network.receivers)
        self._born = clock.born[:, kinds]
        charges = [rises(network, levels) @ part.stale.T for part in parts]
        self._chains = [self._chain_of(part, own) for part, own in zip(parts, charges, strict=True)]

        stale_costs = np.array([own[:, -1].mean() for own in charges])
        stale_costs += stale_costs.mean() / 100  # So that a part which costs nothing has a temperature too.
        self._unit = float(stale_costs.sum())
        self._weights = (stale_costs / stale_costs.sum()).astype(np.float32)

        readings = len(clock.readings)
        memories = len(clock.next_memory)
        actions = len(kinds)
        most_states = max(len(part.stale) for part in parts)
        self._values = [np.zeros((readings + 1, len(part.stale)), np.float32) for part in parts]
        self._policy_buffer = np.zeros(readings * actions * most_states, np.float32)  # For each part in turn.
        self._by_part = np.zeros((len(parts), readings, actions), np.float32)
        self._by_level = np.zeros((levels, memories, actions), np.float32)
        self._common = np.tile(network.action_costs, (memories, 1))

    def start_from(self, coarser: "Consensus") -> None:
        """Take over the prices of the same parts on a clock with the same levels and lower limits."""
        readings = self.clock.seen_by(coarser.clock)
        memories = self.clock.memories_seen_by(coarser.clock)
        self._by_part[:] = coarser._by_part[:, readings]
        self._by_level[:] = coarser._by_level[:, memories]
        self._common[:] = coarser._common[memories]
        for own, theirs in zip(self._values, coarser._values, strict=True):
            own[:-1] = theirs[readings]

    def search(self, temperatures: FloatArray, advance: Callable[[], None]) -> None:
        """Step all prices, and call `advance`, at each temperature: a share of a stale level's cost."""
        clock = self.clock
        alpha = self.network.alpha
        levels = self.levels
        inflows = [np.zeros(values.shape) for values in self._values]
        shares = np.zeros_like(self._by_part)  # Of each action, in what a part does at a reading.
        visits = np.zeros(self._by_part.shape[:2])  # Of each part to each reading.
        part_velocity = np.zeros_like(self._by_part)
        level_velocity = np.zeros_like(self._by_level)
        level_weights = np.full(levels, 1 / levels, np.float32)
        frequencies = np.full(self._common.shape, 1 / self._common.size)  # Of each memory and action.
        for temperature in temperatures * self._unit:
            # Each part answers the prices with a soft policy, and plays it.
            births = np.bincount(self._born.ravel(), alpha * frequencies.ravel(), len(inflows[0]))
            shared = self._shared_prices()
            for number, inflow in enumerate(inflows):
                inflow[:, -1] += births
                policy = self._back_up(number, shared, temperature)
                flow_part(self._chains[number], policy, inflow, shares[number], visits[number])

            # The parts of a level are drawn together, and then the levels.
            mean = _step(shares, self._weights, PART_STEP * temperature, part_velocity, self._by_part)
            uses = np.full(self._by_level.shape, LEAST_MASS)
            np.add.at(uses, (clock.level, clock.memory), (self._weights @ visits)[:, None] * mean)
            level_shares = (uses / uses.sum(axis=2, keepdims=True)).astype(np.float32)
            _step(
                level_shares, level_weights, LEVEL_STEP * temperature * levels, level_velocity, self._by_level
            )

            # Together the levels should pay for an action its cost, plus the newborn level's value.
            frequencies = uses.sum(axis=0) / uses.sum()
            newborn = alpha * np.sum([own[self._born, -1] for own in self._values], axis=0, dtype=np.float64)
            target = self.network.action_costs + newborn - (frequencies * newborn).sum()
            self._common += COMMON_STEP * (target - self._common)
            advance()

    def proven(self) -> float:
        """The bound above the cost of all ages at 0 that the checker accepts, or −∞."""
        shared = self._shared_prices()
        numbers = range(len(self.parts))
        prices = [self._prices(number, shared) for number in numbers]
        values = [self._cold_values(number, shared)[:-1] for number in numbers]
        return bound_by_parts(self.network, self.parts, self.clock, prices, values, self._level_prices())

    def _cold_values(self, number: int, shared: Float32Array) -> Float32Array:
        """A part's V, by value iteration with all but exact minima."""
        values = self._values[number]
        for _ in range(MOST_SWEEPS):
            before = values.copy()
            self._back_up(number, shared, COLD * self._unit)
            if np.abs(values - before).max() <= COLD * np.abs(values).max():
                break
        return values

    def _back_up(self, number: int, shared: Float32Array, temperature: float) -> Float32Array:
        """Sweep a part's V once. Returns its soft policy, which the next sweep of any part overwrites."""
        values = self._values[number]
        policy = self._policy_buffer[: shared.size * values.shape[1]].reshape(*shared.shape, -1)
        own_temperature = temperature * float(self._weights[number])
        back_up_part(self._chains[number], self._prices(number, shared), own_temperature, values, policy)
        return policy

    def _level_prices(self) -> FloatArray:
        """What the parts of a level pay together, `[level, memory, action]`."""
        return np.asarray(self._by_level + self._common / self.levels)

    def _shared_prices(self) -> Float32Array:
        """The same as `[reading, action]`."""
        return self._level_prices().astype(np.float32)[self.clock.level, self.clock.memory]

    def _prices(self, number: int, shared: Float32Array) -> Float32Array:
        """μ of one part, `[reading, action]`."""
        return np.asarray(self._by_part[number] + self._weights[number] * shared)

    def _chain_of(self, part: LevelPart, charges: FloatArray) -> PartChain:
        return PartChain(
            transposed=np.vstack([part.gossip, *part.deliveries]).T.astype(np.float32, order="C"),
            move_of=part.move_of,
            charges=charges.astype(np.float32, order="C"),
            next_reading=self.clock.next_reading,
            level=self.clock.level,
            fresh=self.clock.fresh,
            alpha=float(self.network.alpha),
        )


def _step(
    shares: Float32Array, weights: Float32Array, size: float, velocity: Float32Array, prices: Float32Array
) -> Float32Array:
    """`pull_together`, for arrays with any number of axes after that of the parts or the levels."""
    flat_shares, flat_velocity, flat_prices = (
        one.reshape(len(one), -1) for one in (shares, velocity, prices)
    )
    mean = pull_together(flat_shares, weights, size, MOMENTUM, flat_velocity, flat_prices)
    return mean.reshape(shares.shape[1:])
