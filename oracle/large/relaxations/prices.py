"""The bound that some prices give, and a search for good ones.

Each level chooses its own actions, and pays λ[k, z, a] for action a when the shared memory is z. In
its state x,

    V_k(x, z) = min_a [ charge_k(x, a) + λ[k, z, a] + (1 − α) E V_k(x', z') + α E V_{k+1}(x', z') ]
    ρ* ≥ Σ_i f_i(0) + min_{z, a} [ C(a) − Σ_k λ[k, z, a] + α V_1(born, z') ]

The search works on soft minima, and is approximate. `proven` takes any V and λ, and pays for what V is off.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy.optimize import Bounds, minimize

from gossip_env import Network
from gossip_env.support.arrays import FloatArray
from oracle.large.relaxations.levels import (
    Relaxation,
    chain_charges,
    chain_of,
    shared_memory,
    stale_level_cost,
)
from oracle.large.relaxations.passes import back_up, flow
from oracle.large.relaxations.proof import COLD, bound_by_levels

SOFTNESS = (0.03, 0.01, 0.003, 0.001, 0.0003)  # As shares of the cost of a level in which all are stale.
KNOB_UNIT = 0.1


class Prices(NamedTuple):
    """λ `[level, memory, action]`, and the relaxation's own knobs."""

    levels: FloatArray
    knobs: FloatArray


class Dual:
    """One relaxation with a number of levels and a shared memory, given as (highest v_tx, slots)."""

    def __init__(
        self, network: Network, relaxation: Relaxation, levels: int, memory: tuple[int, int]
    ) -> None:
        self.network, self.relaxation, self.memory = network, relaxation, memory
        self.chain = chain = chain_of(network, relaxation)
        self.following = shared_memory(chain.kinds, *memory)
        self.shape = levels, len(self.following), len(chain.kinds)
        self._action_costs = np.array([0, network.c_tx, network.c_s])[chain.kinds]
        states = len(chain.stays) // len(chain.kinds)
        self._values = np.zeros((levels + 1, states, len(self.following)))
        self._policy = np.zeros((levels, states, *self.shape[1:]), dtype=np.float32)
        self._unit = stale_level_cost(network, levels)

    def soft(self, prices: Prices, softness: float) -> tuple[float, Prices]:
        """A smooth stand-in for the bound, and its gradient."""
        chain, alpha, softness = self.chain, self.network.alpha, softness * self._unit
        charges, pull_back = chain_charges(
            self.network, self.relaxation, self.shape[0], prices.knobs, softness
        )
        back_up(chain, self.following, charges, prices.levels, alpha, softness, self._values, self._policy)
        root = self._root(prices.levels)
        shares = np.exp((root.min() - root) / softness)
        bound, shares = root.min() - softness * np.log(shares.sum()), shares / shares.sum()
        births = np.zeros(self._values.shape[1:])
        np.add.at(births, (chain.born, self.following[..., 1]), alpha * shares)
        by_action, by_charge = flow(chain, self.following, self._policy, alpha, births)
        return float(bound), Prices(by_action - shares, pull_back(by_charge[:, 1:]))

    def search(
        self, start: Prices, softnesses: tuple[float, ...], calls: int, advance: Callable[[], None]
    ) -> Prices:
        """Climb by L-BFGS, with this many evaluations at each softness in turn."""
        size = start.levels.size

        def unpacked(point: FloatArray) -> Prices:
            return Prices(
                self._unit * point[:size].reshape(self.shape), np.clip(point[size:] / KNOB_UNIT, 0, 1)
            )

        def loss(point: FloatArray, softness: float) -> tuple[float, FloatArray]:
            bound, slope = self.soft(unpacked(point), softness)
            advance()
            return -bound / self._unit, -np.r_[slope.levels.ravel(), slope.knobs / KNOB_UNIT / self._unit]

        point = np.r_[start.levels.ravel() / self._unit, KNOB_UNIT * start.knobs]
        is_knob = np.arange(len(point)) >= size
        ranges = Bounds(np.where(is_knob, 0, -np.inf), np.where(is_knob, KNOB_UNIT, np.inf))
        options: Any = {"maxfun": calls, "maxiter": calls, "maxcor": 30, "ftol": 1e-10}
        for softness in softnesses:
            point = minimize(loss, point, (softness,), "L-BFGS-B", True, bounds=ranges, options=options).x
        return unpacked(point)

    def proven(self, prices: Prices) -> float:
        """The bound above Σ f_i(0) that the checker accepts."""
        self.soft(prices, COLD)
        return bound_by_levels(self.network, self.relaxation, self.memory, *prices, self._values[:-1])

    def carried_over(self, other: "Dual", prices: Prices) -> FloatArray:
        """Another dual's λ, for a start in this one. That has no more memory, and may have fewer levels."""
        v_tx, past = np.divmod(np.arange(self.shape[1]), 2 ** self.memory[1])
        memory = np.minimum(v_tx, other.memory[0]) * 2 ** other.memory[1] + past % 2 ** other.memory[1]
        same = len(other.chain.kinds) == len(self.chain.kinds)
        action = np.arange(self.shape[2]) if same else np.searchsorted(other.chain.kinds, self.chain.kinds)
        levels = prices.levels[: self.shape[0], memory][:, :, action]
        return np.pad(levels, ((0, self.shape[0] - len(levels)), (0, 0), (0, 0)))

    def _root(self, prices: FloatArray) -> FloatArray:
        born = self._values[0][self.chain.born, self.following[..., 1]]
        return np.asarray(self._action_costs - prices.sum(axis=0) + self.network.alpha * born)
