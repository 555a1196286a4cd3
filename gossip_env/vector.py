"""`GossipVectorEnv`, the native vector environment, which steps all its lanes in one compiled call.

A lane is one sub-environment. Its state is the 1 + N ages (v_tx, v_1, …, v_N).
"""

from collections.abc import Sequence
from functools import lru_cache
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv
from gymnasium.vector.utils import batch_space

from gossip_env.drawing.render import RENDER_MODES, Renderer
from gossip_env.env import TIME_LIMIT, make_spaces, start_states
from gossip_env.network.dynamics import as_rows, both_as_rows, draw_keys, event_table, new_records, step_many
from gossip_env.network.pair_dynamics import step_pairs
from gossip_env.network.parameters import Network, costs_of, costs_the_sum
from gossip_env.scenarios import choose_network, known_fields
from gossip_env.support.arguments import one_of, whole, whole_array
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.meter import report_elsewhere

# Limits that refuse a mistaken `num_envs` before it exhausts the memory.
MAX_LANES = 2**22
MAX_AGES = 2**26  # For lanes × (1 + N).
NEVER = 2**62  # A time limit that is never reached, and that fits in an int64 with a slot's number added.


@lru_cache(maxsize=8)
def _usual_flags(lanes: int) -> BoolArray:
    """A step's flags while no episode ends, shape (4, lanes). One copy is quicker than four new arrays.

    The rows are the masks `info["_age_cost"]` and `info["_action_cost"]`, then terminated and truncated.
    """
    return np.repeat([[True], [True], [False], [False]], lanes, axis=1)


class GossipVectorEnv(VectorEnv[IntArray, Any, Any]):
    """`num_envs` independent lanes of `GossipEnv`, which describes the task and the other arguments.

    Args:
        max_episode_steps: Truncate after this many slots. As in `gym.make`, -1 means never, and None
            means the registered 1,000.
        autoreset_mode: An `AutoresetMode` or its value: "NextStep", "SameStep" or "Disabled". In the
            first, the step after a truncation only resets: it is no slot, has reward 0, and is false
            in `info["_age_cost"]`.
    """

    metadata = {  # noqa: RUF012
        "render_modes": RENDER_MODES,
        "render_fps": 4,
        "autoreset_mode": AutoresetMode.NEXT_STEP,
    }
    _records: IntArray | None = None  # The default serves pickles from before limited feedback.

    def __init__(
        self,
        num_envs: int = 1,
        scenario: str | None = None,
        network: Network | None = None,
        max_episode_steps: int | None = None,
        autoreset_mode: AutoresetMode | str = AutoresetMode.NEXT_STEP,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        self._network = network = choose_network(scenario, network, known_fields(fields))
        nodes = 1 + network.receivers
        self.num_envs = whole("num_envs", num_envs, 1, min(MAX_LANES, MAX_AGES // nodes))
        if max_episode_steps is None:
            max_episode_steps = TIME_LIMIT
        self._limit = NEVER if max_episode_steps == -1 else whole("max_episode_steps", max_episode_steps, 1)
        if not isinstance(autoreset_mode, AutoresetMode):
            autoreset_mode = one_of("autoreset_mode", autoreset_mode, [mode.value for mode in AutoresetMode])
        self._mode = AutoresetMode(autoreset_mode)
        self.metadata = {**self.metadata, "autoreset_mode": self._mode}
        self.single_observation_space, self.single_action_space = make_spaces(network)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)
        self.render_mode = render_mode
        self._renderer = Renderer(network, render_mode, self.metadata["render_fps"])
        self._events = event_table(network)
        self._samples = network.samples
        # Without a table, the age cost is the Σ v_i that the compiled step adds up.
        self._table = None if costs_the_sum(network) else costs_of(network)

        self._ages = np.zeros((nodes, self.num_envs), dtype=np.int64)  # A lane's state is a column.
        self._spare = np.zeros_like(self._ages)  # Receives the next ages, and is then swapped in.
        # With limited feedback, a column of observations for each lane, and one more that the dynamics use.
        self._records = new_records(network, network.feedback, self.num_envs)
        self._keys: IntArray | None = None  # Each lane's random key, once it has been reset.
        self._last_actions = np.full(self.num_envs, -1)  # Kept only for rendering.
        self._everywhere = np.ones(self.num_envs, dtype=bool)
        # One clock serves all lanes, so a step in which no episode ends touches no per-lane counter.
        self._slot = 0
        self._ends_at = np.zeros(self.num_envs, dtype=np.int64)  # The slot at which each episode ends.
        self._next_end = 0  # The least of those.

    @property
    def network(self) -> Network:
        """The network that every lane simulates."""
        return self._network

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[IntArray, dict[str, Any]]:
        """Reset all lanes, or those of `options["reset_mask"]`.

        With a list of seeds, each lane's first episode is that of a `GossipEnv` with its seed.
        """
        options = dict(options or {})
        lanes = np.asarray(options.pop("reset_mask", self._everywhere))
        if lanes.dtype != np.bool_ or lanes.shape != (self.num_envs,):
            raise ValueError(f"reset_mask must be {self.num_envs} booleans, got {lanes.dtype} {lanes.shape}")
        states = start_states(self._network, options, self.num_envs)
        if self._keys is None and not lanes.all():
            raise gym.error.ResetNeeded("reset all lanes before resetting some")
        keys = self._new_keys(seed)
        report_elsewhere()  # For a benchmark that counts an agent's steps.
        if self._keys is None or lanes.all():
            self._keys = keys
            self._slot = 0
        self._keys[lanes] = keys[lanes]
        self._restart(lanes, states[lanes].T)
        info: dict[str, Any] = {}
        return self._observe(info), info

    def step(self, actions: Any) -> tuple[IntArray, FloatArray, BoolArray, BoolArray, dict[str, Any]]:
        """Play a slot in every lane. Returns the observations, rewards, terminated, truncated and `info`."""
        if self._keys is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        ended = self._ends_at <= self._slot if self._next_end <= self._slot else None
        if ended is not None and self._mode is AutoresetMode.DISABLED:
            raise gym.error.ResetNeeded("autoreset is disabled: reset ended lanes with options['reset_mask']")
        costs = self._move(actions, self._keys)
        flags = _usual_flags(self.num_envs).copy()
        # Indexing takes half the time of unpacking an array.
        age_cost, action_cost, rewards = costs[0], costs[1], costs[2]
        has_age_cost, has_action_cost, terminated, truncated = flags[0], flags[1], flags[2], flags[3]
        if ended is not None:  # In next-step mode, this step only resets these lanes.
            costs[:, ended] = 0
            self._restart(ended, 0)
            has_age_cost[ended] = has_action_cost[ended] = False
        info = {
            "age_cost": age_cost,
            "_age_cost": has_age_cost,
            "action_cost": action_cost,
            "_action_cost": has_action_cost,
        }
        if self._next_end <= self._slot:
            truncated = self._ends_at <= self._slot
            if self._mode is AutoresetMode.SAME_STEP:
                info |= self._final_info(truncated, info)
                self._restart(truncated, 0)
        return self._observe(info), rewards, terminated, truncated, info

    def render(self) -> Any:
        """A frame for each lane. The `human` window shows the first lane."""
        if self._keys is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        shown = range(1 if self.render_mode == "human" else self.num_envs)
        frames = tuple(map(self._frame, shown))
        return None if frames[0] is None else frames

    def close_extras(self, **kwargs: Any) -> None:
        self._renderer.close()

    def _frame(self, lane: int) -> Any:
        recorded = None if self._records is None else self._records[:, lane]
        return self._renderer.render(self._ages[:, lane], int(self._last_actions[lane]), recorded)

    def _new_keys(self, seed: int | Sequence[int | None] | None) -> IntArray:
        """A random key for each lane, from one seed for all or a seed for each."""
        if seed is None or np.ndim(seed) == 0:  # type: ignore[arg-type]
            super().reset(seed=None if seed is None else whole("seed", seed))
            return draw_keys(self.np_random, self.num_envs)
        seeds = np.array(seed, dtype=object).tolist()
        if len(seeds) != self.num_envs:
            raise ValueError(f"seed must be one number or one for each of {self.num_envs} lanes, got {seed}")
        generators = [self.np_random if one is None else np.random.default_rng(one) for one in seeds]
        self.np_random = generators[0]
        return np.concatenate([draw_keys(generator, 1) for generator in generators])

    def _move(self, given: Any, keys: IntArray) -> FloatArray:
        """Play a slot in every lane. Returns age cost, action cost and reward, shape (3, lanes)."""
        actions = whole_array("actions", given)
        net = self._network
        if actions.shape != (self.num_envs,):
            raise ValueError(f"actions must have shape ({self.num_envs},), got {actions.shape}")
        costs = np.empty((3, self.num_envs))
        ages = self._ages
        arguments = ages, actions, keys, self._slot, self._events, net.v_max, self._samples, net.c_tx, net.c_s
        # The costs are of the ages before the move.
        looked_up = None if self._table is None else self._table.of(ages.T)
        if len(ages) == 3:  # Two receivers have a faster kernel, which works in place.
            has_moved = step_pairs(*arguments, costs, self._records)
        elif has_moved := step_many(*arguments, self._spare, costs, self._records):
            self._ages, self._spare = self._spare, ages
        if not has_moved:
            last = len(net.action_costs) - 1
            lane = np.flatnonzero((actions < 0) | (actions > last))[0]
            raise ValueError(f"actions must be from 0 to {last}, got {actions[lane]} in lane {lane}")
        if looked_up is not None:
            costs[0] = looked_up
            costs[2] = -costs[0] - costs[1]
        self._slot += 1
        if self.render_mode is not None:
            self._last_actions[:] = actions
        return costs

    def _jump_to(self, states: IntArray) -> None:
        """Set the lanes to feasible states (lanes, 1 + N), and leave their random streams and episodes."""
        self._ages[:] = states.T
        if self._records is not None:
            self._records[:, :-1] = states.T

    def _restart(self, lanes: BoolArray, ages: IntArray | int) -> None:
        """Start a new episode in the lanes of this mask, from 0 or from a column of ages for each."""
        self._ages[:, lanes] = ages
        if self._records is not None:
            self._records[:, :-1][:, lanes] = ages
        self._last_actions[lanes] = -1
        self._ends_at[lanes] = self._slot + min(self._limit, NEVER)
        self._next_end = int(self._ends_at.min())

    def _final_info(self, lanes: BoolArray, info: dict[str, Any]) -> dict[str, Any]:
        """The ended lanes' last observation and info, in the form of Gymnasium's own vector environments."""
        final_obs = np.full(self.num_envs, None, dtype=object)
        for lane in np.flatnonzero(lanes):
            final_obs[lane] = (self._ages if self._records is None else self._records)[:, lane].copy()
        final_info = {key: values * lanes for key, values in info.items()}
        if self._records is not None:
            final_info |= {"state": (self._ages * lanes).T.copy(), "_state": lanes.copy()}
        return {
            "final_obs": final_obs,
            "_final_obs": lanes.copy(),
            "final_info": final_info,
            "_final_info": lanes.copy(),
        }

    def _observe(self, info: dict[str, Any]) -> IntArray:
        """The observations, shape (lanes, 1 + N). With limited feedback, `info` gets the true states."""
        if self.render_mode == "human":
            self.render()
        states = np.empty(self._ages.shape[::-1], np.int64)
        if self._records is None:
            as_rows(self._ages, states)
            return states
        observations = np.empty_like(states)
        both_as_rows(self._ages, self._records, states, observations)
        info["state"] = states
        info["_state"] = self._everywhere.copy()
        return observations


def from_spec(max_episode_steps: int | None = -1, **arguments: Any) -> GossipVectorEnv:
    """What `gym.make_vec` calls. It passes no `max_episode_steps` only for a spec without a time limit."""
    return GossipVectorEnv(max_episode_steps=max_episode_steps, **arguments)
