"""`GossipVectorEnv`, the native vector environment, which steps all its lanes in one compiled call.

A lane is one sub-environment. Its state is the 1 + N ages (v_tx, v_1, …, v_N).
"""

from collections.abc import Sequence
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode

from gossip_env.drawing.render import RENDER_MODES, Renderer
from gossip_env.env import make_spaces
from gossip_env.episodic import EpisodicVectorEnv, lane_actions, require_in_range
from gossip_env.network.dynamics import as_rows, both_as_rows, event_table, new_records, step_many
from gossip_env.network.pair_dynamics import step_pairs
from gossip_env.network.parameters import Network, costs_of, costs_the_sum
from gossip_env.network.states import feasible_states
from gossip_env.scenarios import choose_network, known_fields
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray


class GossipVectorEnv(EpisodicVectorEnv):
    """`num_envs` independent lanes of `GossipEnv`, which describes the task and the other arguments.

    With a list of seeds, each lane's first episode is that of a `GossipEnv` with its seed.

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
        super().__init__(make_spaces(network), num_envs, max_episode_steps, autoreset_mode)
        self.render_mode = render_mode
        self._renderer = Renderer(network, render_mode, self.metadata["render_fps"])
        self._events = event_table(network)
        self._samples = network.samples
        # Without a table, the age cost is the Σ v_i that the compiled step adds up.
        self._table = None if costs_the_sum(network) else costs_of(network)

        nodes = 1 + network.receivers
        self._ages = np.zeros((nodes, self.num_envs), dtype=np.int64)  # A lane's state is a column.
        self._spare = np.zeros_like(self._ages)  # Receives the next ages, and is then swapped in.
        # With limited feedback, a column of observations for each lane, and one more that the dynamics use.
        self._records = new_records(network, network.feedback, self.num_envs)
        self._last_actions = np.full(self.num_envs, -1)  # Kept only for rendering.

    @property
    def network(self) -> Network:
        """The network that every lane simulates."""
        return self._network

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

    @property
    def _start(self) -> Sequence[int]:
        return self._network.start

    def _checked_states(self, name: str, values: Any) -> IntArray:
        return feasible_states(name, values, self._network)

    def _place(self, lanes: BoolArray, states: IntArray) -> None:
        self._ages[:, lanes] = states.T
        if self._records is not None:
            self._records[:, :-1][:, lanes] = states.T
        self._last_actions[lanes] = -1

    def _jump_to(self, states: IntArray) -> None:
        """Unlike a reset, this leaves the last actions for rendering."""
        self._ages[:] = states.T
        if self._records is not None:
            self._records[:, :-1] = states.T

    def _play(self, actions: Any, keys: IntArray) -> tuple[FloatArray, dict[str, Any]]:
        costs = self._move(actions, keys)
        info = {
            "age_cost": costs[0],
            "_age_cost": self._everywhere.copy(),
            "action_cost": costs[1],
            "_action_cost": self._everywhere.copy(),
        }
        return costs[2], info

    def _move(self, given: Any, keys: IntArray) -> FloatArray:
        """Play a slot in every lane. Returns age cost, action cost and reward, shape (3, lanes)."""
        actions = lane_actions(given, self.num_envs)
        net = self._network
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
            require_in_range(actions, len(net.action_costs) - 1)
        if looked_up is not None:
            costs[0] = looked_up
            costs[2] = -costs[0] - costs[1]
        if self.render_mode is not None:
            self._last_actions[:] = actions
        return costs

    def _observations(self, info: dict[str, Any]) -> IntArray:
        """Shape (lanes, 1 + N). With limited feedback, `info` gets the true states."""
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
