"""PPO with three kinds of memory, for limited feedback, where an observation is not the whole state.

The kinds are frame stacking, an LSTM, and a belief from a particle filter. Each agent keeps a *summary* of
its episode so far, and its neural network's input is made from that.
"""

from abc import abstractmethod
from contextlib import nullcontext
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
import sb3_contrib
from gymnasium import spaces
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from agents.rivals.deep import PPO, PPOSettings
from agents.shared.masks import require_allowed
from agents.shared.task import Task
from gossip_env.beliefs.particles import Beliefs, expected_ages
from gossip_env.beliefs.recurrent import Memory, as_asked, checked_call, refuse_states
from gossip_env.beliefs.wrappers import tracker_for
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.generators import GlobalGenerators
from gossip_env.wrappers import scaled_ages

KINDS = 3  # The kinds of action: idle, transmit and sample.


@dataclass(frozen=True)
class MemorySettings(PPOSettings):
    """The settings of a PPO with a memory. The one-hot encoding is not offered."""

    age_scale: float = 8.0
    reward_scale: float = 3.0
    gamma: float = 0.98
    halving: float = 200_000
    rollout: int = 500
    n_epochs: int = 8
    gae_lambda: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.encoding != "ages":
            raise ValueError(f"encoding must be 'ages' for a PPO with a memory, got {self.encoding!r}")


@dataclass(frozen=True)
class FramesSettings(MemorySettings):
    """`frames` is the number of slots that it is shown."""

    frames: int = 2

    def __post_init__(self) -> None:
        super().__post_init__()
        self._whole("frames", 1, 1_000)


class Past(NamedTuple):
    """The last observation, a summary of all so far, and an LSTM's state if there is one."""

    seen: IntArray
    summary: Any
    hidden: Any = None


class _WithMemory(PPO):
    """A PPO whose input is a summary of the episode. It acts through `predict` alone, which carries that."""

    takes_models = False
    takes_channels = False
    _task: Task

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        seen, memory, starts = checked_call(self._task, observation, state, episode_start, Past)
        summary = self._summary(memory, seen, starts)
        with nullcontext() if deterministic else GlobalGenerators(int(self._predict_rng.integers(2**31))):
            choices, hidden = self.model.predict(
                self._network_input(summary), memory and memory.knowledge.hidden, starts, deterministic
            )
        actions = self._task.action_of(seen, choices)
        if action_masks is not None:
            require_allowed(actions, action_masks, self._task.actions)
        return as_asked(observation, actions, Memory(Past(seen.copy(), summary, hidden), actions))

    def _view(self, lanes: VecEnv) -> VecEnv:
        return _SummaryView(lanes, self)

    def _probabilities(self, states: IntArray) -> FloatArray:
        refuse_states(self.feedback, "agent")

    @abstractmethod
    def _summary(self, memory: Memory | None, seen: IntArray, starts: BoolArray) -> Any:
        """The summary after the observations `seen`, shape (lanes, 1 + N).

        An episode has just begun in the lanes marked in `starts`, and in all if there is no memory.
        """

    @abstractmethod
    def _network_input(self, summary: Any) -> Any:
        """The neural network's input, with a row for each lane."""


class _SummaryView(VecEnvWrapper):
    """The environment as the neural network sees it: summaries, scaled rewards, and the task's choices."""

    def __init__(self, lanes: VecEnv, agent: _WithMemory) -> None:
        self._agent = agent
        zeros = np.zeros((1, 1 + agent._task.receivers), dtype=np.int64)
        shape = agent._network_input(agent._summary(None, zeros, np.ones(1, dtype=bool))).shape[1:]
        super().__init__(lanes, spaces.Box(0, np.inf, shape), spaces.Discrete(agent._task.choices))

    def reset(self) -> Any:
        return self._observe(None, self.venv.reset(), np.ones(self.num_envs, dtype=bool))

    def step_async(self, actions: Any) -> None:
        self._memory = Memory(self._past, self._agent._task.action_of(self._past.seen, actions))
        self.venv.step_async(self._memory.actions)

    def step_wait(self) -> Any:
        seen, rewards, dones, infos = self.venv.step_wait()
        if dones.any():
            reached = [info.get("terminal_observation", row) for row, info in zip(seen, infos, strict=True)]
            last = self._observe(self._memory, reached, np.zeros_like(dones))
            for lane in np.flatnonzero(dones):
                infos[lane]["terminal_observation"] = last[lane]
        return self._observe(self._memory, seen, dones), self._agent._scaled(rewards), dones, infos

    def _observe(self, memory: Memory | None, observations: Any, starts: BoolArray) -> Any:
        """Update the summary with these observations, and return the neural network's input."""
        seen = np.array(observations, dtype=np.int64)
        self._past = Past(seen, self._agent._summary(memory, seen, starts))
        return self._agent._network_input(self._past.summary)


class FramesPPO(_WithMemory):
    """PPO on the last few observations, each with the kind of action that led to it."""

    name = "frames-ppo"
    _defaults: Any = FramesSettings(age_scale=16.0, width=128, learning_rate=1e-3, ent_coef=0.0)

    @property
    def _frames(self) -> int:
        return int(getattr(self.settings, "frames", 1))

    def _summary(self, memory: Memory | None, seen: IntArray, starts: BoolArray) -> Any:
        kinds = np.zeros((len(seen), KINDS), dtype=np.float32)
        if memory is not None:
            kinds[~starts, self._task.kind_of(memory.actions[~starts])] = 1
        frame = np.hstack([self._encode(seen), kinds])[:, None]
        fresh = np.repeat(frame, self._frames, axis=1)
        if memory is None:
            return fresh
        return np.where(starts[:, None, None], fresh, np.hstack([memory.knowledge.summary[:, 1:], frame]))

    def _network_input(self, summary: Any) -> Any:
        return summary.reshape(len(summary), -1)


class RecurrentPPO(FramesPPO):
    """sb3-contrib's PPO with an LSTM of `width` units, shown the observation and the last action."""

    name = "recurrent-ppo"
    _defaults = MemorySettings(age_scale=16.0, width=32, gamma=0.95, rollout=1_000, ent_coef=0.003)
    _algorithm = sb3_contrib.RecurrentPPO

    def _policy(self) -> tuple[Any, dict[str, Any]]:
        width = self.settings.width
        return "MlpLstmPolicy", {"net_arch": [width], "lstm_hidden_size": width}

    def _learn_some(self, remaining: int) -> None:
        samples = self.model.n_steps * self.model.n_envs
        batch_size = self.settings.batch_size
        # Unlike plain PPO, it would divide by the standard deviation of a single sample.
        if samples % batch_size == 1:
            raise ValueError(
                f"batch_size={batch_size} leaves a last minibatch of one sample in a rollout of {samples}, "
                f"from which {self.name} cannot learn: choose a batch_size that leaves none or several"
            )
        super()._learn_some(remaining)


class BeliefPPO(_WithMemory):
    """PPO on the expected ages of `BeliefObservation`. So it is told the network's probabilities."""

    name = "belief-ppo"
    _defaults = MemorySettings()

    def _build(self) -> None:
        if self.network is None:
            raise ValueError("belief-ppo needs an environment with a network, whose chances it is told")
        self._tracker = tracker_for(self.network)
        super()._build()

    def _summary(self, memory: Memory | None, seen: IntArray, starts: BoolArray) -> Beliefs | IntArray:
        if self._tracker is None:
            return seen
        if memory is None:
            return self._tracker.start(seen)
        return self._tracker.after(memory.knowledge.summary, memory.actions, seen, starts)

    def _network_input(self, summary: Any) -> Any:
        return scaled_ages(
            summary if self._tracker is None else expected_ages(summary), self.settings.age_scale
        )
