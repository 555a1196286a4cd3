"""Count every slot that an agent plays during a run, in the environment that it was given or in any other."""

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
UNCOUNTED = "so its slots cannot be counted: learn in the `env` that the factory is given, and set `lanes`"


class Budget:
    """Within `counting`, it is told of every step of our two environments, whoever made or copied them.

    Attributes:
        slots: Those played so far.
        before_step: Called before each step, when the agent has learned from all earlier ones.
        record: How the agent has played, if it is being watched.
    """

    def __init__(self, network: Network, steps: int, watching: bool) -> None:
        self.slots = 0
        self.record = PlayRecord()
        self.before_step: Callable[[], None] = lambda: None
        self._network, self._steps, self._watching = network, steps, watching
        self._lanes, self._process = 1, os.getpid()
        self._in_turn: dict[int, int] = {}  # The simulators that have stepped once since any stepped again.
        self._fault: str | None = None

    @contextmanager
    def counting(self) -> Iterator[None]:
        """The classes are patched, as a wrapper would not reach copies, or environments made anew."""
        with (
            tempfile.TemporaryDirectory() as folder,
            patch.dict(os.environ, {WITNESS: f"{self._process}:{Path(folder, 'played')}"}),
            patch.object(GossipEnv, "step", self._counted(GossipEnv.step)),
            patch.object(GossipVectorEnv, "step", self._counted(GossipVectorEnv.step)),
        ):
            self._witness = Path(folder, "played")
            yield

    def used_by(self, agent: Any) -> int:
        """The slots counted, or the agent's own count if it owns up to clearly more. Raises for a breach."""
        if self._witness.exists():
            raise ValueError(f"the agent plays in another process, {UNCOUNTED}")
        own = getattr(agent, "num_timesteps", 0)
        used = own if isinstance(own, int) and own > 1.02 * self.slots + self._lanes else self.slots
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
            self.slots += 1 if isinstance(env, GossipEnv) else int(np.count_nonzero(result[4]["_age_cost"]))
            if states is not None:
                self.record.add(states, actions)
            return result

        return counted_step

    def _count_lanes(self, env: Any, lanes: int) -> None:
        """Those that step in turn count together, as a `DummyVecEnv`'s do."""
        if id(env) in self._in_turn:
            self._lanes = max(self._lanes, sum(self._in_turn.values()))
            self._in_turn.clear()
        self._in_turn[id(env)] = lanes
        self._lanes = max(self._lanes, lanes)


def _observations_of(env: Any) -> Any:
    if isinstance(env, GossipVectorEnv):
        return (env._ages if env._records is None else env._records[:, :-1]).T.copy()
    if env._lane is None:
        return None
    return (env._lane[2:] if env._records is None else env._records[:, 0])[None].copy()
