"""The Lagrangian dual of the levels, and a search for good prices by L-BFGS on a smoothed form of it.

Level k is the set of nodes whose age is at least k. Truly all levels share each slot's action. Here each
chooses its own, and pays the price (Lagrange multiplier) λ[k, z, a] for action a. z is a *memory* of the last
few slots, which all levels share. With α the chance that the source changes, in a level's state x,

    V_k(x, z) = min_a [ charge_k(x, a) + λ[k, z, a] + (1 − α) E V_k(x', z') + α E V_{k+1}(x', z') ]

Let C(a) be an action's cost, and f_i(0) a receiver's at age 0. For any prices, the optimal cost is at least

    Σ_i f_i(0) + min_{z, a} [ C(a) − Σ_k λ[k, z, a] + α V_1(born, z') ]

The search puts soft minima in place of both minima, and is approximate. Only `proven` gives a bound.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from gossip_env import Network
from gossip_env.support.arrays import FloatArray
from oracle.bound.levels import (
    Relaxation,
    chain_charges,
    chain_of,
    coarser_memories,
    shared_memory,
    stale_level_cost,
)
from oracle.bound.passes import back_up, flow
from oracle.bound.proof import COLD, bound_by_levels

PARAMETER_UNIT = 0.1  # L-BFGS sees the parameters times this, so that they move faster than the prices.
CORRECTIONS = 30  # The past steps that L-BFGS keeps. They cost little beside an evaluation.
TOLERANCE = 1e-10  # So small that the number of evaluations is what ends a search.


class DualPoint(NamedTuple):
    """The prices λ `[level, memory, action]`, and the relaxation's own parameters. Or a gradient in them."""

    prices: FloatArray
    parameters: FloatArray


class Dual:
    """The dual function of one relaxation. It keeps its last V, as a warm start for the next evaluation.

    Args:
        levels: How many count. The higher ones cost nothing.
        memory: The highest v_tx, and the number of past slots, that the shared memory holds.

    Attributes:
        shape: That of the prices.
    """

    def __init__(
        self, network: Network, relaxation: Relaxation, levels: int, memory: tuple[int, int]
    ) -> None:
        self.network = network
        self.relaxation = relaxation
        self.levels = levels
        self.memory = memory
        self._chain = chain = chain_of(network, relaxation)
        self._next_memory = shared_memory(chain.kinds, *memory)
        memories = len(self._next_memory)
        actions = len(chain.kinds)
        states = len(chain.stays) // actions
        self.shape = levels, memories, actions
        self._action_costs = np.array([0, network.c_tx, network.c_s])[chain.kinds]
        self._values = np.zeros((levels + 1, states, memories))
        self._policy = np.zeros((levels, states, memories, actions), dtype=np.float32)
        self._unit = stale_level_cost(network, levels)

    def smoothed(self, point: DualPoint, temperature: float) -> tuple[float, DualPoint]:
        """The bound with soft minima, and its gradient. `temperature` is a share of a stale level's cost."""
        chain = self._chain
        next_memory = self._next_memory
        alpha = self.network.alpha
        temperature = temperature * self._unit
        charges, pull_back = chain_charges(
            self.network, self.relaxation, self.levels, point.parameters, temperature
        )
        back_up(chain, next_memory, charges, point.prices, alpha, temperature, self._values, self._policy)

        born = chain.born, next_memory[..., 1]  # A newborn level's state and memory, [memory, action].
        leftover = self._action_costs - point.prices.sum(axis=0) + alpha * self._values[0][born]
        weights = np.exp((leftover.min() - leftover) / temperature)
        bound = leftover.min() - temperature * np.log(weights.sum())

        # A price's slope is how often its level takes the action, less how often the soft minimum does.
        shares = weights / weights.sum()
        births = np.zeros(self._values.shape[1:])
        np.add.at(births, born, alpha * shares)
        by_action, by_charge = flow(chain, next_memory, self._policy, alpha, births)
        return float(bound), DualPoint(by_action - shares, pull_back(by_charge[:, 1:]))

    def search(
        self, start: DualPoint, temperatures: tuple[float, ...], calls: int, advance: Callable[[], None]
    ) -> DualPoint:
        """Maximise `smoothed`, with `calls` evaluations at each temperature in turn. Each calls `advance`."""
        size = start.prices.size

        def unpacked(vector: FloatArray) -> DualPoint:
            prices = self._unit * vector[:size].reshape(self.shape)
            return DualPoint(prices, np.clip(vector[size:] / PARAMETER_UNIT, 0, 1))

        def loss(vector: FloatArray, temperature: float) -> tuple[float, FloatArray]:
            bound, slope = self.smoothed(unpacked(vector), temperature)
            advance()
            gradient = np.r_[slope.prices.ravel(), slope.parameters / PARAMETER_UNIT / self._unit]
            return -bound / self._unit, -gradient

        vector = np.r_[start.prices.ravel() / self._unit, PARAMETER_UNIT * start.parameters]
        is_parameter = np.arange(len(vector)) >= size
        ranges = Bounds(np.where(is_parameter, 0, -np.inf), np.where(is_parameter, PARAMETER_UNIT, np.inf))
        options: Any = {"maxfun": calls, "maxiter": calls, "maxcor": CORRECTIONS, "ftol": TOLERANCE}
        for temperature in temperatures:
            found = minimize(
                loss, vector, (temperature,), "L-BFGS-B", jac=True, bounds=ranges, options=options
            )
            vector = found.x
        return unpacked(vector)

    def proven(self, point: DualPoint) -> float:
        """The bound above Σ f_i(0) that the checker accepts, or −∞."""
        self.smoothed(point, COLD)
        return bound_by_levels(self.network, self.relaxation, self.memory, *point, self._values[:-1])

    def warm_start(self, other: "Dual", prices: FloatArray) -> FloatArray:
        """Another dual's prices in this one's shape. The other has no more memory. New levels get zeros."""
        kinds = self._chain.kinds
        other_kinds = other._chain.kinds
        same_actions = len(kinds) == len(other_kinds)
        actions = np.arange(len(kinds)) if same_actions else np.searchsorted(other_kinds, kinds)
        known = prices[: self.levels, coarser_memories(self.memory, other.memory)][:, :, actions]
        return np.pad(known, ((0, self.levels - len(known)), (0, 0), (0, 0)))
