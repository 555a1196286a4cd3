"""The optimum of a pair with limited feedback."""

from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gossip_env import GossipVectorEnv, Network
from gossip_env.beliefs.particles import Tracker, news_chances
from gossip_env.beliefs.recurrent import Memory, as_asked, checked_call, refuse_states
from gossip_env.network import costs_of, describe, with_fields
from gossip_env.support.arrays import IntArray
from oracle.chains.long_run import at_the_cap
from oracle.exact.beliefs.means import OUTCOMES, point_of
from oracle.exact.beliefs.upper import Controller
from oracle.exact.solution import Solution
from oracle.law.units import cost_text

LANES, SLOTS = 256, 2_000


class Place(NamedTuple):
    """All that the optimal policy remembers: its controller's node, and the last observation."""

    nodes: IntArray
    seen: IntArray


class CapEffect(NamedTuple):
    """The share of slots at the cap, and the cost per slot that the cap spares the optimal policy."""

    mass: float
    saving: float


class BeliefSolution(Solution):
    """The optimum of the model without a cap. Its policy has a memory, so it acts through `predict` alone."""

    _is_memoryless = False
    _controller: Controller

    def __init__(
        self, network: Network, bounds: tuple[float, float], iterations: int, controller: Controller
    ) -> None:
        vars(self).update(network=network, bounds=bounds, iterations=iterations, _controller=controller)

    def __repr__(self) -> str:
        cost = f"average_cost={cost_text(self.average_cost, 5)} ± {(self.bounds[1] - self.bounds[0]) / 2:.1g}"
        return f"Solution({cost}, over beliefs; {describe(self.network)})"

    def predict(
        self, observation: Any, state: Any = None, episode_start: Any = None, deterministic: bool = True
    ) -> tuple[Any, Any]:
        seen, memory, starts = checked_call(self.network, observation, state, episode_start, Place)
        if memory is None:
            nodes, starts = np.zeros(len(seen), dtype=np.int64), np.ones(len(seen), dtype=bool)
        else:
            nodes = self._controller.following[memory.knowledge.nodes, self._outcomes(memory, seen)]
        if starts.any():
            nodes[starts] = self._controller.nodes_for(point_of(seen[starts]))
        actions = self._controller.actions[nodes]
        return as_asked(observation, actions, Memory(Place(nodes, seen.copy()), actions))

    @cached_property
    def cap_mass(self) -> float:
        """Simulated."""
        return self.cap_effect.mass

    @cached_property
    def cap_effect(self) -> CapEffect:
        """From a play in which no age can reach the cap."""
        network = self.network
        uncapped = with_fields(network, {"v_max": SLOTS})
        policy = BeliefSolution(uncapped, self.bounds, self.iterations, self._controller)
        envs = GossipVectorEnv(LANES, network=uncapped, max_episode_steps=-1)
        observations, memory, totals = envs.reset(seed=0)[0], None, np.zeros(2)
        for _ in range(SLOTS):
            actions, memory = policy.predict(observations, memory)
            observations, *_, info = envs.step(actions)
            capped = np.minimum(info["state"], network.v_max)
            saved = (info["state"] - capped)[:, 1:] @ costs_of(network).weights
            totals += at_the_cap(network, capped).mean(), saved.mean()
        return CapEffect(*(totals / SLOTS).tolist())

    def _outcomes(self, memory: Memory, seen: IntArray) -> IntArray:
        """The likeliest. Only at the cap do the observations leave a doubt that matters."""
        chances = news_chances(self._tracker.model, memory.knowledge.seen, memory.actions, seen)
        if self.network.feedback == "none":
            return np.asarray(2 * chances.sum(axis=2).argmax(axis=1))
        return np.asarray(chances.reshape(-1, OUTCOMES).argmax(axis=1))

    @cached_property
    def _tracker(self) -> Tracker:
        return Tracker(self.network, words=0)

    @property
    def _table(self) -> NoReturn:  # type: ignore[override]
        refuse_states(self.network.feedback, "solution")
