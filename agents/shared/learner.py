"""The base class of all learners, with the interface of Stable-Baselines3: `learn`, `predict` and `save`.

A subclass gives a `name`, a frozen dataclass of settings as `_defaults`, and the five abstract methods. A
*hint* is a fact about the environment that a learner is told rather than learns: `symmetric`, `graph`,
`feedback` or `thresholds`. One that sets `takes_models` may find a `ModelTask` as its `_task`, and masks in
its experience. One that sets `takes_channels` may find a `ChannelsTask`, and its actions are then priorities.
"""

import dataclasses
import sys
import warnings
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Any, ClassVar, Generic, Self, TypeVar

import numpy as np
from threadpoolctl import threadpool_limits

from agents.shared.channels_task import ChannelsTask
from agents.shared.hints import Hints, hints_from, told_graph, told_thresholds
from agents.shared.masks import as_played, chances_as_played, checked_masks
from agents.shared.model_task import ModelTask
from agents.shared.storage import Arrays, write_agent
from agents.shared.task import AnyTask, Task, one_hot, saved_task, task_header, task_of
from gossip_env import Network
from gossip_env.network.parameters import FEEDBACKS, as_fields, describe, own_names
from gossip_env.support.arguments import one_of, whole
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.atomic import PathLike
from gossip_env.support.episodes import draw_actions
from gossip_env.support.progress import progress

Settings = TypeVar("Settings")
AGES_PER_CALL = 2**16  # States are predicted in chunks of this many ages, which bounds the memory.


class Learner(ABC, Generic[Settings]):
    """An agent that learns from a Gymnasium `Env` or `VectorEnv` with this project's spaces.

    Args:
        seed: Seeds the learner and the environment.
        symmetric: Whether receivers are interchangeable. By default what the environment's network says,
            or False if it has none or wrappers change the task.
        graph: Who hears whom, without the chances, in any form that `Network` takes. By default the
            network's. False withholds it.
        feedback: What the observations are, for a learner that uses that. By default the network's, or
            "full" if there is none or wrappers change them.
        thresholds: On a `Model`, the variable in which each of some actions has a threshold, such as
            `{"send": "age"}`, for a learner that uses that. By default the model's. False withholds it.
        **settings: Changes to the fields of `settings`.

    Attributes:
        steps: The slots learned from so far, over all lanes.
        network: The environment's network or model, if it tells. A saved file keeps only a network.
        takes_models: Whether the class learns on any `Model`, and not only on a `Network`.
        takes_channels: Whether it learns on `SharedChannels`.
        graph: That hint as a matrix `[from, to]`, or None if the learner does not use it.
        takes_raw_states: False if it learns behind wrappers that may change observations or actions.
    """

    name: ClassVar[str]
    takes_models: ClassVar[bool] = False
    takes_channels: ClassVar[bool] = False
    _defaults: Settings
    _task: AnyTask

    def __init__(
        self,
        env: Any,
        seed: int | None = None,
        *,
        symmetric: bool | None = None,
        graph: Any = None,
        feedback: str | None = None,
        thresholds: Any = None,
        **settings: Any,
    ) -> None:
        task = task_of(env, False if symmetric is None else symmetric)
        self._require_own_kind(task)
        hints = hints_from(env, task)
        self.takes_raw_states = hints.raw_states
        self._task = hints.task if symmetric is None or isinstance(task, ModelTask) else task
        self.feedback = hints.feedback if feedback is None else one_of("feedback", feedback, FEEDBACKS)
        self.graph = None
        if isinstance(task, Task):
            self.graph = self._usable_graph(told_graph(graph, hints, task.receivers))
        elif symmetric or self.feedback != "full" or not (graph is None or graph is False):
            raise ValueError(
                f"symmetric, graph and feedback are hints about a Network, and env has {task.text()}"
            )
        if isinstance(self._task, ModelTask):
            self._task = told_thresholds(thresholds, self._task, hints.raw_states)
        elif thresholds is not None:
            raise ValueError(
                f"thresholds is a hint about a Model, and env plays a Network, whose thresholds are the "
                f"paper's; got {thresholds!r}. SoftmaxPG is the learner without them"
            )
        self._start(self._task, hints.network, env, seed, settings)

    def __repr__(self) -> str:
        defaults: Any = self._defaults
        changed = [
            f"{key}={value!r}"
            for key, value in vars(self.settings).items()
            if value != getattr(defaults, key)
        ]
        facts = [f"steps={self.steps:,}", f"seed={self.seed}", *changed]
        if self.graph is not None:
            facts.append("told the graph")
        task = self._task
        if isinstance(task, ModelTask):
            learned_on = repr(self.network) if self.network is not None else task.text()
        else:
            learned_on = (
                describe(self.network) if self.network else f"receivers={task.receivers}, v_max={task.v_max}"
            )
        return f"{type(self).__name__}({', '.join(facts)}; {learned_on})"

    @property
    def _learned_names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Those of the variables and the actions that it learned on, which a score compares with its own."""
        return self._task.names

    @classmethod
    def _require_own_kind(cls, task: AnyTask) -> None:
        if isinstance(task, ChannelsTask):
            if not cls.takes_channels:
                raise TypeError(
                    f"{cls.name} cannot learn on gossip_env.SharedChannels, which env plays. ThresholdPG, "
                    "PPO and SharedPPO can"
                )
        elif isinstance(task, ModelTask) and not cls.takes_models:
            raise TypeError(
                f"{cls.name} takes only a gossip_env.Network, and env plays the gossip_env.Model "
                f"{task.name or 'with ' + task.text()}. "
                "ThresholdPG, SoftmaxPG, QLearning, PPO and DQN take any model"
            )

    def _usable_graph(self, graph: BoolArray | None) -> BoolArray | None:
        """What the learner keeps of the hint. Most have no use for it."""
        return None

    def _start(
        self, task: AnyTask, network: Any, env: Any, seed: int | None, settings: dict[str, Any]
    ) -> None:
        """Set up a new or a loaded agent, once its hints are known."""
        self.settings: Settings = self._checked_settings(settings)
        self.seed = None if seed is None else whole("seed", seed, 0, 2**32 - 1)
        self.network = network
        self.steps = 0
        self.observation_space, self.action_space = task.spaces()
        self._task = task
        self._env = env
        # Drawing a prediction must not change what is learned afterwards.
        self._rng, self._predict_rng = np.random.default_rng(self.seed).spawn(2)
        self._build()

    @classmethod
    def _checked_settings(cls, changes: dict[str, Any]) -> Any:
        """The default settings with these changes. Unknown names and bad values are refused."""
        defaults: Any = cls._defaults
        for key in changes:
            one_of(f"{cls.name} setting", key, dataclasses.asdict(defaults))
        plain = {
            key: value.item() if isinstance(value, np.generic) else value for key, value in changes.items()
        }
        return dataclasses.replace(defaults, **plain)

    def learn(
        self, steps: int, callback: Callable[[Self], bool | None] | None = None, *, progress_bar: bool = False
    ) -> Self:
        """Learn from this many more slots, counted over all lanes and rounded up to a whole step of them.

        Args:
            callback: Called with the agent every so often. Returning False stops the learning.
            progress_bar: Show the slots done on standard error.
        """
        goal = self.steps + whole("steps", steps)
        if self._env is None:
            raise ValueError("this agent was loaded without an environment: use agents.load(path, env)")
        with one_thread(), progress(self.name, goal - self.steps, False, progress_bar) as advance:
            while (before := self.steps) < goal:
                self._learn_some(goal - before)
                advance(steps=min(self.steps, goal) - before)
                if callback is not None and callback(self) is False:
                    break
        return self

    def get_env(self) -> Any:
        """The environment that it learns in, through whose wrappers it is scored. None if loaded without."""
        return self._env

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        """Actions for one state or for states (n, variables), and any memory, as in Stable-Baselines3.

        On shared channels an action is a priority for each user.

        Args:
            action_masks: What is allowed in each state, as for `MaskablePPO`. With them, no other is chosen.
        """
        if isinstance(self._task, ChannelsTask):
            priorities = self._greedy if deterministic else self._drawn_priorities
            actions = self._in_chunks(
                priorities, partial(_where_allowed, priorities), observation, action_masks
            )
        elif deterministic:
            actions = self._in_chunks(self._greedy, self._greedy_among, observation, action_masks)
        else:
            actions = draw_actions(self.probabilities(observation, action_masks), self._predict_rng)
        return (actions[0] if np.ndim(observation) == 1 else actions), None

    def probabilities(self, states: Any, action_masks: Any = None) -> FloatArray:
        """The stochastic policy, shape (n, actions)."""
        if isinstance(self._task, ChannelsTask):
            raise TypeError("priorities on SharedChannels have no table of probabilities: predict draws them")
        chances = self._in_chunks(self._probabilities, self._probabilities_among, states, action_masks)
        return np.asarray(chances, dtype=np.float64)

    def save(self, path: PathLike) -> None:
        """Write the agent, atomically and without pickles, for `agents.load`."""
        task = self._task
        network = self.network if isinstance(task, Task) else None
        header = {
            "agent": self.name,
            **task_header(task),
            "network": network and as_fields(network),
            "names": network and own_names(network),
            "settings": dataclasses.asdict(self.settings),  # type: ignore[call-overload]
            "seed": self.seed,
            "steps": self.steps,
            "takes_raw_states": self.takes_raw_states,
            "feedback": self.feedback,
        }
        write_agent(path, header, self._arrays() | ({} if self.graph is None else {"graph": self.graph}))

    @classmethod
    def _from_saved(cls, header: dict[str, Any], arrays: Arrays, env: Any) -> Self:
        """Rebuild an agent from a file's header and arrays. Without `env` it can predict but not learn."""
        agent = cls.__new__(cls)
        task = saved_task(header)
        cls._require_own_kind(task)
        network = Network(**header["network"], names=header.get("names")) if header["network"] else None
        hints = Hints(network, True, task) if env is None else hints_from(env, task_of(env, symmetric=False))
        if task.symmetric and hints.network and not hints.task.symmetric:
            warnings.warn(
                "the agent treats its receivers as interchangeable, and in env they may not be", stacklevel=3
            )
        agent.feedback = one_of("feedback", header.get("feedback", "full"), FEEDBACKS)
        if env is not None and hints.network and hints.feedback != agent.feedback:
            warnings.warn(
                f"the agent learned with feedback={agent.feedback!r}, and takes env's observations for such, "
                f"although env has feedback={hints.feedback!r}",
                stacklevel=3,
            )
        agent.graph = None
        if isinstance(task, Task):
            agent.graph = told_graph(arrays.get("graph", False), hints, task.receivers)
        elif env is not None and isinstance(hints.task, ModelTask):
            task = dataclasses.replace(task, masked=hints.task.masked)
        agent._start(task, hints.network, env, header["seed"], header["settings"])
        agent.steps = whole("steps", header["steps"])
        agent.takes_raw_states = bool(header.get("takes_raw_states", True)) and hints.raw_states
        if agent.seed is not None:  # Further learning must not replay the random numbers of the first.
            agent._rng.bit_generator.state = np.random.PCG64([agent.seed, agent.steps]).state
        agent._restore(arrays)
        # A damaged file must fail now, and not at its first use.
        agent.predict(task.corners, deterministic=True)
        return agent

    def _in_chunks(
        self, unmasked: Callable[..., Any], masked: Callable[..., Any], given: Any, masks: Any
    ) -> Any:
        """Check a user's states and masks, and call the one of the two functions that takes those."""
        task = self._task
        columns: list[Any] = [task.checked_states("states", given)]
        function = unmasked
        if masks is not None and (isinstance(task, Task) or task.masked):
            columns.append(
                checked_masks(masks, len(columns[0]), task.actions, isinstance(task, ChannelsTask))
            )
            function = masked
        size = max(AGES_PER_CALL // task.width, 1)
        firsts = range(0, len(columns[0]) or 1, size)
        return np.concatenate([function(*(one[first : first + size] for one in columns)) for first in firsts])

    def _greedy_among(self, states: IntArray, masks: BoolArray) -> IntArray:
        """`_greedy`, given the masks. By default a forbidden action gives way as it does in a model."""
        return as_played(self._greedy(states), masks)

    def _probabilities_among(self, states: IntArray, masks: BoolArray) -> FloatArray:
        """The same for `_probabilities`."""
        return chances_as_played(self._probabilities(states), masks)

    def _probabilities(self, states: IntArray) -> FloatArray:
        """The action probabilities, shape (n, actions). By default the greedy action is certain."""
        return one_hot(self._greedy(states), self._task.actions)

    def _drawn_priorities(self, states: IntArray) -> Any:
        """A draw from the stochastic policy on shared channels, shape (n, users). By default it is greedy."""
        return self._greedy(states)

    @abstractmethod
    def _build(self) -> None:
        """Set up an agent that has learned nothing."""

    @abstractmethod
    def _learn_some(self, remaining: int) -> None:
        """Learn from some of the remaining slots, and add them to `steps`."""

    @abstractmethod
    def _greedy(self, states: IntArray) -> IntArray:
        """The greedy actions, shape (n,), or priorities, shape (n, users)."""

    @abstractmethod
    def _arrays(self) -> Arrays:
        """All that has been learned, as named arrays for the saved file."""

    @abstractmethod
    def _restore(self, arrays: Arrays) -> None:
        """The inverse of `_arrays`."""


def _where_allowed(priorities: Callable[[IntArray], Any], states: IntArray, masks: BoolArray) -> Any:
    """The priorities in these states, with the lowest for each user that may not send."""
    return np.where(masks, priorities(states), np.float32(-1))


@contextmanager
def one_thread() -> Iterator[None]:
    """Run torch and BLAS on one thread. More would change the order of sums, and so a seed's results."""
    torch = sys.modules.get("torch")
    threads = torch.get_num_threads() if torch else 1
    try:
        if torch:
            torch.set_num_threads(1)
        with threadpool_limits(1, user_api="blas"):
            yield
    finally:
        if torch:
            torch.set_num_threads(threads)
