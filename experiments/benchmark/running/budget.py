"""Enforce a run's budget of training steps.

Every slot that the agent plays is counted, in the environment that it was given or in any other. A run fails
if the agent goes far over its budget, or plays on another network or in another process.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from gossip_env import GossipEnv, GossipVectorEnv, Network
from gossip_env.support.meter import METERED, WITNESS, report_elsewhere
from oracle.scoring.policies.inference.behaviour import PlayRecord

ROLLOUT = 4_096  # Slots in each lane by which an agent may finish its last rollout, whatever the budget.
OWN_COUNT_MARGIN = 1.02  # An agent's own count replaces ours only if it is higher by more than this factor.
UNCOUNTED = "so its slots cannot be counted: learn in the `env` that the factory is given, and set `lanes`"


class Budget:
    """Counts the steps of every `GossipEnv` and `GossipVectorEnv` within `counting`, whoever made them.

    Args:
        steps: The slots that the agent may play.
        watching: Whether to fill `record`.

    Attributes:
        slots: The slots played so far, over all lanes.
        before_step: Called before each step, when the agent has learned from all earlier ones.
        record: The agent's observations and actions, from which scoring infers how to call it.
    """

    def __init__(self, network: Network, steps: int, watching: bool) -> None:
        self.slots = 0
        self.record = PlayRecord()
        self.before_step: Callable[[], None] = lambda: None
        self._network = network
        self._steps = steps
        self._watching = watching
        self._lanes = 1  # The most that have been stepped side by side.
        self._process = os.getpid()
        self._in_turn: dict[int, int] = {}  # The lanes of each environment stepped in this round, by its id.
        self._fault: str | None = None

    @contextmanager
    def counting(self) -> Iterator[None]:
        """Patch `step` on the classes, as a wrapper would not reach copies or new environments.

        An environment that steps in a child process creates the file named in the variable `WITNESS`.
        """
        with (
            tempfile.TemporaryDirectory() as folder,
            patch.dict(os.environ, {WITNESS: f"{self._process}:{Path(folder, 'played')}"}),
            patch.object(GossipEnv, "step", self._counted(GossipEnv.step)),
            patch.object(GossipVectorEnv, "step", self._counted(GossipVectorEnv.step)),
        ):
            self._witness = Path(folder, "played")
            yield

    def used_by(self, agent: Any) -> int:
        """The slots counted, or the agent's `num_timesteps` if that is clearly more.

        Raises after a breach.
        """
        if self._witness.exists():
            raise ValueError(f"the agent plays in another process, {UNCOUNTED}")
        own = getattr(agent, "num_timesteps", 0)
        used = (
            own if isinstance(own, int) and own > OWN_COUNT_MARGIN * self.slots + self._lanes else self.slots
        )
        self._require_within(used)
        return used

    def _require_within(self, used: int) -> None:
        if used > 2 * self._steps + ROLLOUT * self._lanes:
            self._fault = (
                f"the agent has taken {used:,} slots, well over its budget of {self._steps:,}. Those that "
                "its factory takes count too: return the agent untrained, or raise `steps`"
            )
        if self._fault:  # It is kept, in case the agent swallows the error.
            raise ValueError(self._fault)

    def _counted(self, step: Callable[[Any, Any], Any]) -> Callable[[Any, Any], Any]:
        def counted_step(env: Any, actions: Any) -> Any:
            if not METERED.get() or os.getpid() != self._process:
                report_elsewhere()
                return step(env, actions)
            if env.network is not self._network and env.network != self._network:
                self._fault = f"the agent plays on {env.network}, which is not the suite's network: use `env`"
            lanes = 1 if isinstance(env, GossipEnv) else env.num_envs
            self._count_lanes(env, lanes)
            self._require_within(self.slots)
            self.before_step()
            states = _observations_of(env) if self._watching else None
            result = step(env, actions)
            # The mask leaves out lanes that were only reset in this step, and so played no slot.
            self.slots += 1 if isinstance(env, GossipEnv) else int(np.count_nonzero(result[4]["_age_cost"]))
            if states is not None:
                self.record.add(states, actions)
            return result

        return counted_step

    def _count_lanes(self, env: Any, lanes: int) -> None:
        """Update the number of lanes. Environments that step in turn, as in a `DummyVecEnv`, add up."""
        if id(env) in self._in_turn:
            self._lanes = max(self._lanes, sum(self._in_turn.values()))
            self._in_turn.clear()
        self._in_turn[id(env)] = lanes
        self._lanes = max(self._lanes, lanes)


def _observations_of(env: Any) -> Any:
    """What the environment last showed, with a row for each lane. None if it has not been reset."""
    if isinstance(env, GossipVectorEnv):
        return (env._ages if env._records is None else env._records[:, :-1]).T.copy()
    if env._lane is None:
        return None
    return (env._lane[2:] if env._records is None else env._records[:, 0])[None].copy()
