"""The optimum with limited feedback, whose policy is a finite-state controller.

In each slot the controller takes its node's action, and moves to a next node by the *outcome* that it
observes: whether the source changed, and whether an arrival was acknowledged.
"""

from functools import cached_property
from typing import Any, NamedTuple, NoReturn

import numpy as np

from gossip_env import GossipVectorEnv, Network
from gossip_env.beliefs.particles import Tracker, news_chances
from gossip_env.beliefs.recurrent import Memory, as_asked, checked_call, refuse_states
from gossip_env.network.parameters import costs_of, describe, with_fields
from gossip_env.support.arrays import IntArray
from oracle.chains.long_run import at_the_cap
from oracle.exact.beliefs.means import OUTCOMES, point_of
from oracle.exact.beliefs.upper import Controller
from oracle.exact.solution import Solution
from oracle.law.units import cost_text

LANES = 256  # More lanes make the simulated effect of the cap less noisy, and slower to find.
SLOTS = 2_000  # The length of that simulation. It is also its cap, which no age can then pass.


class ControllerState(NamedTuple):
    """All that the optimal policy remembers: its controller's node, and the last observation."""

    nodes: IntArray
    seen: IntArray


Place = ControllerState  # The name in memories that release 0.3.0 pickled.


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
        seen, memory, starts = checked_call(self.network, observation, state, episode_start, ControllerState)
        if memory is None:
            nodes = np.zeros(len(seen), dtype=np.int64)
            starts = np.ones(len(seen), dtype=bool)
        else:
            nodes = self._controller.following[memory.knowledge.nodes, self._outcomes(memory, seen)]
        if starts.any():
            nodes[starts] = self._controller.nodes_for(point_of(seen[starts]))
        actions = self._controller.actions[nodes]
        return as_asked(observation, actions, Memory(ControllerState(nodes, seen.copy()), actions))

    @cached_property
    def cap_mass(self) -> float:
        """The share of time with some age held back by `v_max`, estimated by simulation."""
        return self.cap_effect.mass

    @cached_property
    def cap_effect(self) -> CapEffect:
        """What the cap would change, from a simulation of the policy without it."""
        network = self.network
        uncapped = with_fields(network, {"v_max": SLOTS})
        policy = BeliefSolution(uncapped, self.bounds, self.iterations, self._controller)
        envs = GossipVectorEnv(LANES, network=uncapped, max_episode_steps=-1)
        observations = envs.reset(seed=0)[0]
        memory = None
        totals = np.zeros(2)
        for _ in range(SLOTS):
            actions, memory = policy.predict(observations, memory)
            observations, *_, info = envs.step(actions)
            capped = np.minimum(info["state"], network.v_max)
            saved = (info["state"] - capped)[:, 1:] @ costs_of(network).weights
            totals += at_the_cap(network, capped).mean(), saved.mean()
        return CapEffect(*(totals / SLOTS).tolist())

    def _outcomes(self, memory: Memory, seen: IntArray) -> IntArray:
        """The likeliest outcome of each lane's last slot. Only at the cap is there a doubt that matters."""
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
