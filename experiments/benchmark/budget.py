"""Count every slot that an agent plays during a run, in the environment that it was given or in any other."""

import os
import sys
import tempfile
from collections import Counter, deque
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from gossip_env import GossipEnv, GossipVectorEnv, Network
from gossip_env.stacks.layers import is_layer
from gossip_env.support.batches import joined
from gossip_env.support.meter import METERED, WITNESS, report_elsewhere
from oracle.policies.inference.behaviour import Played

ROLLOUT = 4_096  # Slots in each lane by which an agent may finish its last rollout, whatever the budget.
REMEMBERED_STEPS, STEPS_PER_LOOK = 1_000, 64
UNCOUNTED = "so its slots cannot be counted: learn in the `env` that the factory is given, and set `lanes`"


class Budget:
    """Within `counting`, it is told of every step of our two environments, whoever made or copied them.

    Attributes:
        slots: Those played so far.
        before_step: Called before each step, when the agent has learned from all earlier ones.
        seen: The outermost wrappers through which the agent has played, and how often each was seen.
    """

    def __init__(self, network: Network, steps: int, watching: bool) -> None:
        self.slots = 0
        self.seen: Counter[Any] = Counter()
        self.before_step: Callable[[], None] = lambda: None
        self._network, self._steps, self._watching = network, steps, watching
        self._lanes, self._calls, self._process = 1, 0, os.getpid()
        self._recent: deque[Played] = deque(maxlen=REMEMBERED_STEPS)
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

    @property
    def played(self) -> Played | None:
        """The states and actions of the latest slots."""
        if not self._recent:
            return None
        states, actions = joined(list(self._recent))
        return states[-REMEMBERED_STEPS:], actions[-REMEMBERED_STEPS:]

    @property
    def stacks(self) -> list[Any]:
        """Those that were seen, the most used first."""
        return [env for env, count in self.seen.most_common() if count]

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
            self._require_within(self.slots)
            self.before_step()
            single = isinstance(env, GossipEnv)
            ready = self._watching and (not single or env._lane is not None)
            states = self._watch(env._lane[None, 2:] if single else env._ages.T) if ready else None
            result = step(env, actions)
            self._lanes = max(self._lanes, 1 if single else env.num_envs)
            self.slots += 1 if single else int(np.count_nonzero(result[4]["_age_cost"]))
            if states is not None:
                self._recent.append((states, np.array(actions).ravel()[:REMEMBERED_STEPS]))
            return result

        return counted_step

    def _watch(self, states: Any) -> Any:
        """An environment does not know its wrappers, but they are all among the callers of its `step`."""
        if self._calls % STEPS_PER_LOOK == 0:
            frame: Any = sys._getframe()
            outermost = None
            while frame := frame.f_back:
                if frame.f_code.co_name == "step" and is_layer(frame.f_locals.get("self")):
                    outermost = frame.f_locals["self"]
            self.seen[outermost] += outermost is not None
        self._calls += 1
        return states[:REMEMBERED_STEPS].copy()
