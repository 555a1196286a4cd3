"""Take control of the simulator at the bottom of a stack of wrappers that is being scored.

A *controlled* simulator plays the network that is scored, whatever its own parameters. It records the actions
that reach it, and its next state can be set. A reset ends an episode for the wrappers above it, but the
network runs on, as a long-run cost needs. So what a wrapper does to the simulator itself has no effect, and
must be noticed.
"""

import copy
from collections import deque
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv

from gossip_env.env import GossipEnv
from gossip_env.introspection.layers import is_ours, is_sb3, lane_spaces, shows_states, with_base
from gossip_env.introspection.stubs import AnotherGame
from gossip_env.model_env import MODEL_ENV_ID, ModelEnv
from gossip_env.model_vector import ModelVectorEnv
from gossip_env.models import SharedChannels
from gossip_env.network.parameters import Network, is_limited
from gossip_env.network.states import probe_states
from gossip_env.shared_env import SharedEnv, SharedVectorEnv
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.vector import GossipVectorEnv
from oracle.chains.process import Process
from oracle.scoring.stacks.taps import Totals

# The true states, the actions and the costs, over the lanes. On shared channels, an action is who has sent.
Slot = tuple[IntArray, Any, FloatArray]


class SimulatorControl:
    """What moves a controlled simulator, and what it reports.

    Args:
        tells_state: Whether `info` has the true state, even if the feedback is full.

    Attributes:
        states: Where its lanes truly are, shape (lanes, 1 + N).
        next_states: If not None, where the next slot leads, whatever the action.
        scrambler: If not None, it draws the hidden ages anew after each slot.
        played: The slots that have not been read yet.
        refuses_resets, truncates: Whether a reset is an error, and whether a vector's episodes end.
        listeners: They are told each slot's rewards. The first is `totals`.
        ages_were_set, parameters_were_set, was_copied: Whether a wrapper has tried that on the simulator.
    """

    def __init__(self, process: Process, lanes: int, seed: Any, dtype: Any, tells_state: bool) -> None:
        self._engine = process.vector_env(lanes)
        self.states: IntArray = self._engine.reset(seed=seed)[0]
        self.next_states: IntArray | None = None
        self.scrambler: np.random.Generator | None = None
        self.played: deque[Slot] = deque()
        self.in_use = False
        self.refuses_resets = False
        self.truncates = True
        self.totals = Totals()
        self.listeners = [self.totals]
        self.ages_were_set = False
        self.parameters_were_set = False
        self.was_copied = False
        self._seen = self.states
        self._dtype = dtype
        self.tells_state = tells_state or is_limited(process.model)

    def __getstate__(self) -> dict[str, Any]:
        self.was_copied = True
        return vars(self)

    def step(self, actions: Any) -> tuple[Any, dict[str, Any]]:
        """Play a slot. Returns the rewards, and the info's costs."""
        self._seen, rewards, _, _, info = self._engine.step(actions)
        for listener in self.listeners:
            listener.add(rewards)
        played = info["sent"].copy() if "sent" in info else np.array(actions, dtype=np.int64)
        self.played.append((self.states, played, -rewards))
        self.states = info.pop("state", self._seen)
        info.pop("_state", None)
        if self.next_states is not None:
            self.states = self._seen = self.next_states
            self._engine._jump_to(self.next_states)
        if self.scrambler is not None:
            self.states = probe_states(self._engine.network, len(self.states), self.scrambler)
            self.states[:, 0] = 0
            self.states = np.maximum(self.states, self._seen[:, :1])
            self._engine._ages[:] = self.states.T
        return rewards, info

    def shown(self) -> Any:
        """The observations, as the simulator would hand them out."""
        self.in_use = True
        return self._seen.astype(self._dtype)

    def shown_lanes(self) -> Any:
        """The same as a model's lanes, which share their table of outcomes with those that really play."""
        self.in_use = True
        return copy.copy(self._engine._lanes)

    def take_reset(self, options: Any) -> None:
        if self.refuses_resets:
            raise ValueError(
                "a wrapper resets the environment by itself. With limited feedback a score needs one endless "
                "episode, as a reset would show the true ages or wipe a memory of them"
            )
        asked_for = (options or {}).get("state", ())
        self.ages_were_set |= not np.array_equal(np.atleast_2d(asked_for), self.states)

    def compare(self, simulator: Any, ages: IntArray) -> None:
        """Note whether the simulator still has its parameters, and the ages (lanes, 1 + N) given to it."""
        self.ages_were_set |= ages.tobytes() != self.states.tobytes()
        self.parameters_were_set |= _parameters(simulator) != simulator._own_parameters


def _parameters(simulator: Any) -> tuple[Any, ...]:
    """All that our simulators read of their network or model in a step."""
    own = vars(simulator)
    if isinstance(simulator, ModelEnv | ModelVectorEnv):
        return (id(simulator.model),)
    return own["_network"], own["_events"].tobytes(), own.get("_v_max"), tuple(own.get("_action_costs", ()))


class _ControlledEnv(GossipEnv):
    _control: SimulatorControl

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[IntArray, dict[str, Any]]:
        self._control.take_reset(options)
        gym.Env.reset(self, seed=seed)
        return self._shown(-1), self._told()

    def step(self, action: Any) -> tuple[IntArray, float, bool, bool, dict[str, Any]]:
        if self._lane is not None:
            self._control.compare(self, self._lane[2:])
        rewards, info = self._control.step(np.reshape(action, 1))
        told = {name: float(info[name][0]) for name in ("age_cost", "action_cost")} | self._told()
        return self._shown(self._control.played[-1][1][0]), float(rewards[0]), False, False, told

    def _shown(self, action: int) -> IntArray:
        observation: IntArray = self._control.shown()[0]
        self._lane = np.concatenate([(0, action), self._control.states[0]])  # `render` reads both.
        if self._records is not None:
            self._records[:, 0] = observation
        return observation

    def _told(self) -> dict[str, Any]:
        return {"state": self._control.states[0].copy()} if self._control.tells_state else {}


class _ControlledVectorEnv(GossipVectorEnv):
    _control: SimulatorControl

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[IntArray, dict[str, Any]]:
        self._control.take_reset(options)
        VectorEnv.reset(self, seed=seed)
        self._slot = 0
        return self._shown(), self._told()

    def step(self, actions: Any) -> Any:
        self._control.compare(self, self._ages.T)
        rewards, info = self._control.step(actions)
        self._slot += 1
        has_ended = self._slot >= self._limit and self._control.truncates
        observations = self._shown()
        truncated = np.full(self.num_envs, has_ended)
        if has_ended and self._mode is AutoresetMode.SAME_STEP:
            info |= self._final_info(truncated, info)
            self._slot = 0
        return observations, rewards, np.zeros_like(truncated), truncated, info | self._told()

    def _shown(self) -> IntArray:
        observations: IntArray = self._control.shown()
        self._ages = self._control.states.T.copy()
        if self._records is not None:
            self._records[:, :-1] = observations.T
        return observations

    def _told(self) -> dict[str, Any]:
        if not self._control.tells_state:
            return {}
        return {"state": self._control.states.copy(), "_state": np.ones(self.num_envs, dtype=bool)}


class _ControlledModelEnv(ModelEnv):
    _control: SimulatorControl

    def reset(self, *, seed: int | None = None, options: Any = None) -> tuple[IntArray, dict[str, Any]]:
        self._control.take_reset(options)
        gym.Env.reset(self, seed=seed)
        return self._enter(tuple(self._control.shown()[0].tolist()))

    def step(self, action: Any) -> tuple[IntArray, float, bool, bool, dict[str, Any]]:
        self._control.compare(self, np.array(self._state, dtype=np.int64))
        rewards, info = self._control.step(np.reshape(action, (1, *self.action_space.shape)))  # type: ignore[misc]
        observation, shown = self._enter(tuple(self._control.shown()[0].tolist()))
        told = {name: values[0] for name, values in info.items() if not name.startswith("_")}
        return observation, float(rewards[0]), False, False, told | shown


class _ControlledModelVectorEnv(ModelVectorEnv):
    _control: SimulatorControl

    def reset(self, *, seed: Any = None, options: Any = None) -> tuple[IntArray, dict[str, Any]]:
        self._control.take_reset(options)
        VectorEnv.reset(self, seed=seed)
        self._slot = 0
        self._lanes = self._control.shown_lanes()
        info: dict[str, Any] = {}
        return self._observe(info), info

    def step(self, actions: Any) -> Any:
        self._control.compare(self, self._lanes.states())
        rewards, info = self._control.step(actions)
        self._slot += 1
        self._lanes = self._control.shown_lanes()
        truncated = np.full(self.num_envs, self._slot >= self._limit and self._control.truncates)
        if truncated.any() and self._mode is AutoresetMode.SAME_STEP:
            info |= self._final_info(truncated, info)
            self._slot = 0
        return self._observe(info), rewards, np.zeros_like(truncated), truncated, info


class _ControlledSharedEnv(_ControlledModelEnv, SharedEnv):
    pass


class _ControlledSharedVectorEnv(_ControlledModelVectorEnv, SharedVectorEnv):
    pass


CONTROLLED: dict[Any, Any] = {
    GossipEnv: _ControlledEnv,
    GossipVectorEnv: _ControlledVectorEnv,
    SharedEnv: _ControlledSharedEnv,  # Before their base classes, as the first that fits is taken.
    SharedVectorEnv: _ControlledSharedVectorEnv,
    ModelEnv: _ControlledModelEnv,
    ModelVectorEnv: _ControlledModelVectorEnv,
}


def take_control(simulator: Any, process: Process, seed: Any) -> SimulatorControl:
    """Take a simulator over, in place. What a subclass of ours adds to it stays."""
    name = type(simulator).__name__
    is_vector = isinstance(simulator, VectorEnv)
    plays_a_model = isinstance(simulator, ModelEnv | ModelVectorEnv)
    dtype = np.int64
    lanes = simulator.num_envs if is_vector else 1
    if not (plays_a_model or isinstance(process.model, Network)):
        raise ValueError(f"a model is scored in the environment {MODEL_ENV_ID}, and {name} is another")
    if isinstance(simulator, SharedEnv | SharedVectorEnv) != isinstance(process.model, SharedChannels):
        raise ValueError(
            f"a {type(process.model).__name__} cannot be scored in a {name}, whose actions are others"
        )
    if not is_ours(simulator):
        if is_sb3(simulator) or not shows_states(simulator):
            raise ValueError(f"{name} is no environment of gossip-env, and does not show plain states")
        dtype = lane_spaces(simulator)[0].dtype
        # Nothing of its own is kept, so that a wrapper which reads its inner state fails, and is not misled.
        ours = _new_simulator(process.model, lanes, is_vector)
        simulator.__dict__ = dict(vars(ours))
        simulator.__class__ = type(ours)
    base = next(kind for kind in CONTROLLED if isinstance(simulator, kind))
    if is_vector and type(simulator)._move is not base._move:
        raise AnotherGame(f"{name} moves the ages by a method of its own")

    if plays_a_model:  # Its masks must be those of the model that is scored.
        simulator._definition = simulator._define(process.model)
        simulator._own_parameters = _parameters(simulator)
    else:
        simulator._own_parameters = _parameters(_new_simulator(simulator._network, 1, is_vector))
    simulator.__class__ = with_base(simulator.__class__, CONTROLLED[base])
    tells_state = not plays_a_model and is_limited(simulator._network)
    simulator._control = control = SimulatorControl(process, lanes, seed, dtype, tells_state)
    if isinstance(simulator, SharedEnv):
        simulator._lanes = copy.copy(control._engine._lanes)
    return control


def _new_simulator(network: Network, lanes: int, is_vector: bool) -> Any:
    return GossipVectorEnv(lanes, network=network) if is_vector else GossipEnv(network=network)
