"""What a learner knows of a network before it learns, and the reduced action space that it uses.

A state is the ages (v_tx, v_1, …, v_N). The environment's *actions* are 0 to idle, i to serve receiver i, and
N + 1 to sample, unless sampling is instant. A learner's *choices* are to idle, to serve one of the
*candidate* receivers, and to sample, in that order.

Usually every receiver is a candidate, so choices are actions. If receivers are interchangeable, only the
oldest is a candidate (the paper's Lemma 4), and states that differ by a permutation of receivers count as
one. Any other model has a `ModelTask`, with the same methods where they make sense, and shared channels
have a `ChannelsTask`.
"""

from dataclasses import asdict, dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import VectorEnv

from agents.shared.channels_task import ChannelsTask
from agents.shared.model_task import ModelTask
from gossip_env import Network, SharedChannels
from gossip_env.env import make_spaces
from gossip_env.introspection.layers import lane_spaces, models_of
from gossip_env.models.definition import ModelStates
from gossip_env.network.graphs import MAX_RECEIVERS
from gossip_env.network.oldest import oldest_receiver
from gossip_env.network.parameters import MAX_AGE
from gossip_env.network.states import feasible_states
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import FloatArray, IntArray

START_THRESHOLD = 1.5  # The initial policy acts from an age or a lag of 2 on: this is midway from 1 to 2.
IDLE, TRANSMIT, SAMPLE = range(3)  # The kinds of action.


def one_hot(indices: IntArray, size: int) -> FloatArray:
    """A row for each of n indices, with 1 at the index and 0 elsewhere. Shape (n, size)."""
    return np.asarray(indices[:, None] == np.arange(size), dtype=np.float64)


@dataclass(frozen=True)
class Task:
    """The sizes of an environment's spaces, and the hint of symmetry. Its methods take states (n, 1 + N).

    Attributes:
        receivers: N.
        symmetric: Whether receivers are interchangeable.
        samples: Whether sampling is an action. It is not where sampling is instant.
    """

    receivers: int
    v_max: int
    symmetric: bool
    samples: bool = True

    def __post_init__(self) -> None:
        whole("receivers", self.receivers, 1, MAX_RECEIVERS)
        whole("v_max", self.v_max, 1, MAX_AGE)
        if not isinstance(self.symmetric, bool):
            raise TypeError(f"symmetric must be True, False or None, got {self.symmetric!r}")

    @property
    def served(self) -> int:
        """The number of candidates."""
        return 1 if self.symmetric else self.receivers

    @property
    def choices(self) -> int:
        """The number of choices."""
        return 1 + self.served + self.samples

    @property
    def actions(self) -> int:
        """The number of actions."""
        return 1 + self.receivers + self.samples

    @property
    def width(self) -> int:
        """The number of entries of a state."""
        return 1 + self.receivers

    @property
    def names(self) -> tuple[tuple[str, ...], tuple[str, ...]]:
        """Those of the variables and of the actions."""
        like = Network(receivers=self.receivers, p_v=0, sampling="slot" if self.samples else "instant")
        return tuple(like.variables), like.actions

    @property
    def corners(self) -> IntArray:
        """The freshest state, and the one in which the receivers lag most."""
        return np.array([[0] * self.width, [0] + [self.v_max] * self.receivers])

    def text(self) -> str:
        """For a message."""
        sampling = "" if self.samples else ", with instant sampling"
        return f"receivers={self.receivers} and v_max={self.v_max}{sampling}"

    def spaces(self) -> tuple[gym.spaces.MultiDiscrete, gym.spaces.Discrete]:
        """New observation and action spaces of one lane."""
        return make_spaces(self)

    def checked_states(self, name: str, values: Any) -> IntArray:
        """The argument `name` as feasible states (n, 1 + N), from that shape or from a single state."""
        return feasible_states(name, values, self)

    def candidates(self, states: IntArray) -> IntArray:
        """The receivers that may be served, shape (n, served)."""
        if self.symmetric:
            return oldest_receiver(states)[0][:, None]
        return np.tile(np.arange(1, self.receivers + 1), (len(states), 1))

    def action_of(self, states: IntArray, choices: IntArray) -> IntArray:
        """The action that each choice stands for in its state. Both have shape (n,)."""
        return self._actions(states)[np.arange(len(states)), choices]

    def kind_of(self, actions: IntArray) -> IntArray:
        """IDLE, TRANSMIT or SAMPLE for each action."""
        return np.where(actions > self.receivers, SAMPLE, np.minimum(actions, TRANSMIT))

    def choice_of(self, actions: IntArray) -> IntArray:
        """The choice behind each action."""
        return self.kind_of(actions) if self.symmetric else actions

    def certain(self, choices: IntArray) -> FloatArray:
        """These choices as probabilities, shape (n, choices)."""
        return one_hot(choices, self.choices)

    def explore(self, states: IntArray, chances: FloatArray, exploration: float) -> FloatArray:
        """The ε-greedy action probabilities (n, actions) for these probabilities of choices, (n, choices).

        With probability ε = `exploration`, the kind of action is uniform, and then the candidate is.
        """
        any_kind = np.ones(self.choices)
        any_kind[1 : 1 + self.served] /= self.served
        any_kind /= 2 + self.samples
        by_action = np.zeros((len(states), self.actions))
        mixed = chances + exploration * (any_kind - chances)
        by_action[np.arange(len(states))[:, None], self._actions(states)] = mixed
        return by_action

    def canonical(self, states: IntArray) -> IntArray:
        """The states, with interchangeable receivers in order of age."""
        return np.sort(states, axis=1) if self.symmetric else states

    def start_preferences(self, states: IntArray) -> FloatArray:
        """The initial policy of the tabular and threshold learners, as logits (n, choices).

        Sample from v_tx = 2 on; otherwise serve the oldest receiver if it lags by 2 or more. Any such rule
        keeps the ages from the cap, where a learner would see nothing.
        """
        lags = np.take_along_axis(states, self.candidates(states), axis=1) - states[:, :1]
        serve = np.column_stack([np.zeros(len(states)), lags - START_THRESHOLD])
        return np.column_stack([serve, serve.max(axis=1) + states[:, 0] - START_THRESHOLD])[:, : self.choices]

    def _actions(self, states: IntArray) -> IntArray:
        """The action of every choice in each state, shape (n, choices)."""
        actions = np.zeros((len(states), self.choices), dtype=np.int64)
        actions[:, 1 : 1 + self.served] = self.candidates(states)
        actions[:, 1 + self.served :] = self.receivers + 1
        return actions


AnyTask = Task | ModelTask


def task_header(task: AnyTask) -> dict[str, Any]:
    """Its entry in the header of a saved agent."""
    if isinstance(task, Task):
        return {"task": asdict(task)}
    return {"channels" if isinstance(task, ChannelsTask) else "model": task.as_fields()}


def saved_task(header: dict[str, Any]) -> AnyTask:
    """The task in the header of a saved agent."""
    if "channels" in header:
        return ChannelsTask.from_fields(header["channels"])
    return ModelTask.from_fields(header["model"]) if "model" in header else Task(**header["task"])


def task_of(env: Any, symmetric: bool) -> AnyTask:
    """The task of a Gymnasium `Env` or `VectorEnv`, without the hints. Its spaces must be of our kind."""
    if not isinstance(env, gym.Env | VectorEnv):
        raise TypeError(f"env must be a Gymnasium Env or VectorEnv, got {env!r}")
    observed, chosen = lane_spaces(env)
    models = models_of(env)
    if any(isinstance(one, SharedChannels) for one in models):
        return _channels_task(observed, chosen, models[0] if len(models) == 1 else None)
    if isinstance(observed, ModelStates) or not all(isinstance(one, Network | None) for one in models):
        return _model_task(observed, chosen, models[0] if len(models) == 1 else None)
    if not (
        isinstance(observed, gym.spaces.MultiDiscrete)
        and isinstance(chosen, gym.spaces.Discrete)
        and observed.shape in ((chosen.n - 1,), (chosen.n,))
        and len(observed.nvec) > 1
        and np.ptp(observed.nvec) == 0
        and not (observed.start.any() or chosen.start)
    ):
        raise ValueError(
            "env must have the spaces MultiDiscrete([v_max + 1] * (1 + N)) and Discrete(N + 2), or "
            f"Discrete(N + 1) for instant sampling; got {observed} and {chosen}"
        )
    nodes = len(observed.nvec)
    return Task(nodes - 1, int(observed.nvec[0]) - 1, symmetric, samples=bool(chosen.n > nodes))


def _channels_task(observed: Any, chosen: Any, shared: SharedChannels | None) -> ChannelsTask:
    """`shared` is None if the lanes have different ones."""
    are_priorities = isinstance(chosen, gym.spaces.Box) and len(chosen.shape) == 1
    if not (_are_states(observed) and are_priorities and chosen == gym.spaces.Box(-1, 1, chosen.shape)):
        raise ValueError(
            "env plays SharedChannels, and must have their MultiDiscrete observation and their Box of "
            f"priorities. Our learners scale what they need themselves; got a {type(observed).__name__} and "
            f"{chosen}"
        )
    ranges = tuple(map(range, observed.nvec.tolist()))
    users = chosen.shape[0]
    if shared is None:
        return ChannelsTask(ranges, users)
    sends = tuple(f"send[{user}]" for user in range(len(shared.users)))
    return ChannelsTask(ranges, users, type(shared).__name__, tuple(shared.variables), sends)


def _are_states(space: Any) -> bool:
    return isinstance(space, gym.spaces.MultiDiscrete) and space.nvec.ndim == 1 and not space.start.any()


def _model_task(observed: Any, chosen: Any, model: Any) -> ModelTask:
    """`model` is None if the environment hides it, or its lanes have different ones."""
    if not (_are_states(observed) and isinstance(chosen, gym.spaces.Discrete)) or chosen.start:
        played = "a model" if model is None else type(model).__name__
        raise ValueError(
            f"env plays {played}, and must have a MultiDiscrete observation and a Discrete action that start "
            f"at 0. Our learners scale what they need themselves; got {observed} and {chosen}"
        )
    ranges = tuple(map(range, observed.nvec.tolist()))
    if model is None:
        return ModelTask(ranges, int(chosen.n))
    return ModelTask(
        ranges, int(chosen.n), type(model).__name__, tuple(model.variables), tuple(model.actions)
    )
