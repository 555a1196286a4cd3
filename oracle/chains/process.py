"""What scoring asks of a Markov decision process, with the answers for a `Network` and for any other `Model`.

A network answers from its tuned code, and a model from its `step`, or from its listing where all states are
needed. So one pipeline scores both. States have shape (n, variables), and a *position* is a row of
`all_states`.
"""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import gymnasium as gym
import numpy as np

from gossip_env import GossipVectorEnv, Model, Network
from gossip_env.env import ENV_ID, make_spaces
from gossip_env.model_env import MODEL_ENV_ID
from gossip_env.model_vector import ModelVectorEnv
from gossip_env.models.codes import Codes
from gossip_env.models.definition import Definition
from gossip_env.network.parameters import costs_of, require_full_feedback, with_full_feedback
from gossip_env.network.states import probe_states
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from oracle.chains.long_run import LongRun, at_the_cap, listed_long_run, long_run
from oracle.chains.policy_table import PolicyTable
from oracle.errors import TooLarge
from oracle.law.limits import MAX_STATES, fits, require_room, too_large
from oracle.law.listing import Listing, listing_of
from oracle.law.matrices import is_exactly_scorable
from oracle.law.states import index_of, states_at
from oracle.law.units import cost_unit

SAMPLING_LANES = 8  # A model's sample states come from random play, which needs no listing.
SAMPLING_SLOTS = 100  # In each lane. That takes a fraction of a second, even in Python.


class Process(ABC):
    """A network or a model, as scoring sees it.

    Attributes:
        model: The user's `Network` or `Model`.
        actions, variables: Their names.
    """

    model: Any
    actions: tuple[str, ...]
    variables: tuple[str, ...]

    @abstractmethod
    def spaces(self) -> tuple[gym.spaces.MultiDiscrete, gym.spaces.Discrete]:
        """The observation and the action space of one lane."""

    @abstractmethod
    def single_env(self) -> gym.Env[Any, Any]:
        """A new environment, as `gym.make` gives it."""

    @abstractmethod
    def vector_env(self, lanes: int) -> Any:
        """A new vector environment whose episodes never end."""

    @abstractmethod
    def training_env(self, lanes: int) -> Any:
        """A new vector environment with episodes, as `gym.make_vec` gives it."""

    @abstractmethod
    def sample_states(self, count: int, rng: np.random.Generator) -> IntArray:
        """Some states, of all kinds. It works at any size."""

    @abstractmethod
    def masks(self, states: IntArray) -> BoolArray | None:
        """Which actions are allowed, shape (n, actions). None for a network, which allows all."""

    def actions_of(self, states: IntArray, choices: Any) -> Any:
        """What a policy's choices in these states do. Only on shared channels is that another thing."""
        return np.asarray(choices)

    def numbers_of(self, actions: Any) -> IntArray:
        """A number (n,) for each of those actions, by which tables hold them."""
        return np.asarray(actions)

    @abstractmethod
    def at_the_cap(self, states: IntArray) -> BoolArray:
        """Whether a cap holds back some age in each state, shape (n,)."""

    @abstractmethod
    def looks_like_states(self, observations: Any) -> bool:
        """Whether these could be states, whatever their size, and not transformed ones."""

    @abstractmethod
    def sizes_text(self) -> str:
        """Its size, for a message."""

    @abstractmethod
    def is_exactly_scorable(self, memory: float) -> bool:
        """Whether an exact score is in reach without the user asking for it, in so many bytes."""

    # All that follows needs every state, and may raise `TooLarge`.

    @abstractmethod
    def state_count(self, memories: int = 1, bytes_per_node: float = 0) -> int:
        """The number of states, if a table fits that has a node for each state and each memory."""

    @abstractmethod
    def states_at(self, positions: IntArray) -> IntArray: ...

    @abstractmethod
    def positions_of(self, states: IntArray) -> IntArray: ...

    @abstractmethod
    def are_states(self, rows: IntArray) -> BoolArray:
        """Whether each row of whole numbers is in `all_states`, shape (n,)."""

    @abstractmethod
    def as_played(self, actions: Any) -> Any:
        """Actions for all states, shape (states, choices), with 0 in place of those that are not allowed."""

    @abstractmethod
    def long_run(self, table: PolicyTable) -> LongRun:
        """The limiting distribution of a policy, from the start state."""

    def action_rates(self, run: LongRun) -> FloatArray:
        """The long-run share of slots for each of `actions`."""
        return run.action_rates(len(self.actions))

    @abstractmethod
    def expected_costs(self, states: IntArray, actions: Any) -> FloatArray:
        """The expected cost of a slot, for actions of shape (n, choices), in that shape."""

    @abstractmethod
    def traps(self, run: LongRun) -> list[IntArray]:
        """The closed classes in which some age stays at its cap for ever."""

    @abstractmethod
    def cost_unit(self) -> float:
        """The size of the costs, to which tolerances are in proportion."""


def process_of(model: Network | Model) -> Process:
    """Raises `TypeError` for anything else."""
    return NetworkProcess(model) if isinstance(model, Network) else ModelProcess(model)


class NetworkProcess(Process):
    def __init__(self, network: Network) -> None:
        self.model = network
        self.actions = network.actions
        self.variables = tuple(with_full_feedback(network).variables)

    def spaces(self) -> tuple[gym.spaces.MultiDiscrete, gym.spaces.Discrete]:
        return make_spaces(self.model)

    def single_env(self) -> gym.Env[Any, Any]:
        return gym.make(ENV_ID, network=self.model)

    def vector_env(self, lanes: int) -> Any:
        return GossipVectorEnv(lanes, network=self.model, max_episode_steps=-1)

    def training_env(self, lanes: int) -> Any:
        return gym.make_vec(ENV_ID, lanes, network=self.model)

    def sample_states(self, count: int, rng: np.random.Generator) -> IntArray:
        return probe_states(self.model, count, rng)

    def masks(self, states: IntArray) -> None:
        return None

    def at_the_cap(self, states: IntArray) -> BoolArray:
        return at_the_cap(self.model, states)

    def looks_like_states(self, observations: Any) -> bool:
        return _are_whole_from(observations, np.maximum(observations[..., :1], 0))  # No age is below v_tx.

    def sizes_text(self) -> str:
        network = self.model
        return (
            f"the network has receivers={network.receivers}, v_max={network.v_max} and {len(self.actions)} "
            "actions"
        )

    def is_exactly_scorable(self, memory: float) -> bool:
        return is_exactly_scorable(self.model, memory)

    def state_count(self, memories: int = 1, bytes_per_node: float = 0) -> int:
        require_full_feedback(self.model, "a policy's table", "score it with oracle.simulate")
        count = require_room(self.model, bytes_per_node)
        if count * memories > MAX_STATES:
            needed = bytes_per_node * count * memories
            raise too_large(self.model, needed, f" for the policy's {memories:,} memories")
        return require_room(self.model, memories * bytes_per_node)

    def states_at(self, positions: IntArray) -> IntArray:
        return states_at(self.model, positions)

    def positions_of(self, states: IntArray) -> IntArray:
        return index_of(self.model, states)

    def are_states(self, rows: IntArray) -> BoolArray:
        highest_v_tx = rows[:, 1:].min(axis=1) if self.model.samples else 0
        is_in_range = ((rows >= 0) & (rows <= self.model.v_max)).all(axis=1)
        return np.asarray(is_in_range & (rows[:, 0] <= highest_v_tx))

    def as_played(self, actions: Any) -> Any:
        return actions

    def long_run(self, table: PolicyTable) -> LongRun:
        return long_run(self.model, table)

    def expected_costs(self, states: IntArray, actions: Any) -> FloatArray:
        return np.asarray(costs_of(self.model).of(states)[:, None] + self.model.action_costs[actions])

    def traps(self, run: LongRun) -> list[IntArray]:
        return run.stuck_classes(self.model)

    def cost_unit(self) -> float:
        return cost_unit(self.model)


class ModelProcess(Process):
    def __init__(self, model: Model) -> None:
        self.definition = Definition(model)
        self.model = model
        self.actions = self.definition.actions
        self.variables = tuple(self.definition.variables)

    @cached_property
    def listing(self) -> Listing:
        return listing_of(self.model)

    def spaces(self) -> tuple[gym.spaces.MultiDiscrete, gym.spaces.Discrete]:
        return self.definition.spaces()

    def single_env(self) -> gym.Env[Any, Any]:
        return gym.make(MODEL_ENV_ID, model=self.model)

    def vector_env(self, lanes: int) -> Any:
        return ModelVectorEnv(lanes, self.model, max_episode_steps=-1)

    def training_env(self, lanes: int) -> Any:
        return gym.make_vec(MODEL_ENV_ID, lanes, model=self.model)

    def sample_states(self, count: int, rng: np.random.Generator) -> IntArray:
        return self._known_states[rng.integers(len(self._known_states), size=count)]

    def masks(self, states: IntArray) -> BoolArray:
        return np.array([self.definition.mask(tuple(state)) for state in states.tolist()])

    def at_the_cap(self, states: IntArray) -> BoolArray:
        return self.definition.at_the_top(states, self.definition.capped)

    def looks_like_states(self, observations: Any) -> bool:
        return _are_whole_from(observations, 0)

    def sizes_text(self) -> str:
        model = self.definition
        return f"{model.name} has the variables {model.variables} and the actions {model.actions}"

    def is_exactly_scorable(self, memory: float) -> bool:
        try:
            listing_of(self.model, asked=False)
        except TooLarge:
            return False
        return True

    def state_count(self, memories: int = 1, bytes_per_node: float = 0) -> int:
        count = len(self.listing.states)
        if count * memories > MAX_STATES or not fits(count * memories * bytes_per_node):
            raise TooLarge(
                f"{self.definition.name} has {count:,} states, and a table for those with the policy's "
                f"{memories:,} memories does not fit: score it with oracle.simulate"
            )
        return count

    def states_at(self, positions: IntArray) -> IntArray:
        return self.listing.states[positions]

    def positions_of(self, states: IntArray) -> IntArray:
        return self.listing.positions_of(states)

    def are_states(self, rows: IntArray) -> BoolArray:
        codes = Codes(self.definition.variables.values())
        return codes.are_in_range(rows).all(axis=1) & np.isin(codes.of(rows), codes.of(self.listing.states))

    def as_played(self, actions: Any) -> Any:
        return actions * np.take_along_axis(self.listing.allowed, actions, axis=1)

    def long_run(self, table: PolicyTable) -> LongRun:
        return listed_long_run(self.listing, table)

    def expected_costs(self, states: IntArray, actions: Any) -> FloatArray:
        return np.take_along_axis(self.listing.costs[self.positions_of(states)], actions, axis=1)

    def traps(self, run: LongRun) -> list[IntArray]:
        at_the_top = [self.definition.at_the_top(run.states, [column]) for column in self.definition.capped]
        return [members for members in run.classes if any(own[members].all() for own in at_the_top)]

    def cost_unit(self) -> float:
        return self.listing.cost_unit

    @cached_property
    def _known_states(self) -> IntArray:
        """Only states that can be reached, as `step` may fail in others."""
        lanes = self.vector_env(SAMPLING_LANES)
        rng = np.random.default_rng(0)
        seen = [lanes.reset(seed=0)[0]]
        eagerness = np.linspace(0, 1, SAMPLING_LANES)  # Lanes that mostly idle reach the high ages.
        for _ in range(SAMPLING_SLOTS):
            seen.append(lanes.step(self._random_choices(eagerness, rng))[0])
        return np.unique(np.concatenate(seen), axis=0)

    def _random_choices(self, eagerness: FloatArray, rng: np.random.Generator) -> Any:
        """One for each lane, which idles but for the chance `eagerness` (lanes,)."""
        return rng.integers(len(self.actions), size=len(eagerness)) * (rng.random(len(eagerness)) < eagerness)


def _are_whole_from(observations: Any, least: Any) -> bool:
    return bool(((observations == np.floor(observations)) & (observations >= least)).all())
