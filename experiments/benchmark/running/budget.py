"""Enforce a run's budget of training steps.

Every slot that the agent plays is counted, in the environment that it was given or in any other. A run fails
if the agent goes far over its budget, or plays on another network or model, or in another process.
"""

import os
import tempfile
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np

from experiments.files.model_record import record_of
from gossip_env import GossipEnv, GossipVectorEnv, Model, Network, SharedChannels
from gossip_env.episodic import EpisodicVectorEnv
from gossip_env.model_env import ModelEnv
from gossip_env.models.equality import same_model
from gossip_env.shared_env import SharedEnv
from gossip_env.support.meter import METERED, WITNESS, report_elsewhere
from oracle.scoring.policies.inference.behaviour import PlayRecord

ROLLOUT = 4_096  # Slots in each lane by which an agent may finish its last rollout, whatever the budget.
OWN_COUNT_MARGIN = 1.02  # An agent's own count replaces ours only if it is higher by more than this factor.
UNCOUNTED = "so its slots cannot be counted: learn in the `env` that the factory is given, and set `lanes`"


class Budget:
    """Counts the steps of all our environments within `counting`, whoever made them.

    Args:
        model: The network or the model that the agent may play on.
        steps: The slots that the agent may play.
        watching: Whether to fill `record`.

    Attributes:
        slots: The slots played so far, over all lanes.
        before_step: Called before each step, when the agent has learned from all earlier ones.
        record: The agent's observations and actions, from which scoring infers how to call it.
    """

    def __init__(self, model: Network | Model | SharedChannels, steps: int, watching: bool) -> None:
        self.slots = 0
        self.record = PlayRecord()
        self.before_step: Callable[[], None] = lambda: None
        self._model = model
        self._copies = {
            id(model): model
        }  # Those that were found equal to it. Holding one keeps its id its own.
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
            patch.object(ModelEnv, "step", self._counted(ModelEnv.step)),
            patch.object(SharedEnv, "step", self._counted(SharedEnv.step)),
            patch.object(EpisodicVectorEnv, "step", self._counted(EpisodicVectorEnv.step)),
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
            self._check_model(env.network if isinstance(env, GossipEnv | GossipVectorEnv) else env.model)
            is_vector = isinstance(env, EpisodicVectorEnv)
            lanes = env.num_envs if is_vector else 1
            self._count_lanes(env, lanes)
            self._require_within(self.slots)
            self.before_step()
            states = _observations_of(env) if self._watching else None
            only_reset = _ended_lanes(env) if is_vector else 0
            result = step(env, actions)
            self.slots += lanes - only_reset
            if states is not None:
                self.record.add(states, actions)
            return result

        return counted_step

    def _check_model(self, played: Any) -> None:
        """Note a fault unless this is the suite's network or model, or a copy of it."""
        if id(played) in self._copies:
            return
        if same_model(played, self._model) or _have_one_record(played, self._model):
            self._copies[id(played)] = played
        else:
            kind = "network" if isinstance(self._model, Network) else "model"
            self._fault = f"the agent plays on {played}, which is not the suite's {kind}: use `env`"

    def _count_lanes(self, env: Any, lanes: int) -> None:
        """Update the number of lanes. Environments that step in turn, as in a `DummyVecEnv`, add up."""
        if id(env) in self._in_turn:
            self._lanes = max(self._lanes, sum(self._in_turn.values()))
            self._in_turn.clear()
        self._in_turn[id(env)] = lanes
        self._lanes = max(self._lanes, lanes)


def _have_one_record(model: Any, other: Any) -> bool:
    """Two objects of one model may differ in their attributes, if it fills a cache of its own as it plays."""
    if type(model) is not type(other) or isinstance(model, Network):
        return False
    return record_of(model).fingerprint == record_of(other).fingerprint


def _ended_lanes(env: EpisodicVectorEnv) -> int:
    """The lanes that the next step only resets, so that they play no slot."""
    return int(np.count_nonzero(env._ends_at <= env._slot)) if env._next_end <= env._slot else 0


def _observations_of(env: Any) -> Any:
    """What the environment last showed, with a row for each lane. None if it has not been reset."""
    if isinstance(env, EpisodicVectorEnv):
        return None if env._keys is None else env._observations({})
    if isinstance(env, ModelEnv):
        return None if env._state is None else np.array([env._state], dtype=np.int64)
    if env._lane is None:
        return None
    return (env._lane[2:] if env._records is None else env._records[:, 0])[None].copy()
