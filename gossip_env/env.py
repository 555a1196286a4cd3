"""`GossipEnv`, the single Gymnasium environment. The transition itself is the compiled `step_one`."""

from collections.abc import Mapping
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium import spaces

from gossip_env.drawing.render import RENDER_MODES, Renderer
from gossip_env.episodic import checked_action, start_states
from gossip_env.network.dynamics import draw_keys, event_table, new_records, step_one
from gossip_env.network.parameters import Network, costs_of, costs_the_sum
from gossip_env.network.states import Sized, feasible_states
from gossip_env.scenarios import choose_network, known_fields
from gossip_env.support.arrays import IntArray
from gossip_env.support.meter import report_elsewhere

ENV_ID = "GossipVAoI-v0"


def make_spaces(of: Sized) -> tuple[spaces.MultiDiscrete, spaces.Discrete]:
    """The observation space and the action space of a single environment for this network."""
    nodes = 1 + of.receivers
    return spaces.MultiDiscrete([of.v_max + 1] * nodes), spaces.Discrete(nodes + of.samples)


def _merged(config: Mapping[str, Any], keywords: dict[str, Any]) -> dict[str, Any]:
    """A dictionary of arguments together with the keyword arguments that are not None."""
    given = {name: value for name, value in keywords.items() if value is not None}
    if twice := given.keys() & config.keys():
        raise TypeError(f"{min(twice)} is given twice: in the dictionary, and as an argument")
    return {**config, **given}


class GossipEnv(gym.Env[IntArray, Any]):
    """A transmitter keeps N gossiping receivers up to date with a changing source.

    ## Observation space
    `MultiDiscrete([v_max + 1] * (1 + N))`: the version ages (v_tx, v_1, …, v_N). With limited feedback, each
    v_i gives way to the age of the newest version that was delivered to receiver i (`"direct"`) or sent to it
    (`"none"`), and `info["state"]` has the true ages.

    ## Action space
    `Discrete(N + 2)`: 0 idles, i transmits to receiver i, and N + 1 samples the source. With instant
    sampling it is `Discrete(N + 1)`.

    ## Rewards
    Minus the slot's cost: the receivers' weighted penalties before the move (`info["age_cost"]`), plus
    `c_tx` or `c_s` (`info["action_cost"]`).

    ## Starting state
    All zeros, or `options={"state": …}`.

    ## Episode end
    The task never terminates. `gym.make` truncates it after 1,000 slots.

    ## Arguments
    A `scenario` name or a `network`, any `Network` field to change in it, and `render_mode`.
    """

    metadata = {"render_modes": RENDER_MODES, "render_fps": 4}  # noqa: RUF012
    _records: IntArray | None = None  # The default serves pickles from before limited feedback.

    def __init__(
        self,
        scenario: str | Mapping[str, Any] | None = None,
        network: Network | None = None,
        render_mode: str | None = None,
        **fields: Any,
    ) -> None:
        if isinstance(scenario, Mapping):  # All arguments in one dictionary, as RLlib passes them.
            given = _merged(scenario, {"network": network, "render_mode": render_mode, **fields})
            GossipEnv.__init__(self, **given)
            return
        self._network = network = choose_network(scenario, network, known_fields(fields))
        self.observation_space, self.action_space = make_spaces(network)
        self.render_mode = render_mode
        self._renderer = Renderer(network, render_mode, self.metadata["render_fps"])
        self._events = event_table(network)
        self._action_costs: list[float] = network.action_costs.tolist()
        self._nodes = 1 + network.receivers
        self._v_max = network.v_max
        self._samples = network.samples
        self._last_action = len(self._action_costs) - 1
        # Without a table, the age cost is the Σ v_i that `step_one` returns.
        self._table = None if costs_the_sum(network) else costs_of(network)
        # (random key, last action or −1, v_tx, v_1, …, v_N). Each reset makes a new array.
        self._lane: IntArray | None = None
        # With limited feedback, column 0 is the observation. With full feedback this is None.
        self._records = new_records(network, network.feedback, 1)
        self._slot = 0

    @property
    def network(self) -> Network:
        """The network that this environment simulates."""
        return self._network

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[IntArray, dict[str, Any]]:
        """Start an episode, from all zeros or from `options["state"]`. Returns the observation and `info`."""
        network = self._network
        state: IntArray = start_states(options, 1, network.start, partial(feasible_states, of=network))[0]
        super().reset(seed=seed)
        report_elsewhere()  # For a benchmark that counts an agent's steps.
        self._lane = np.concatenate([draw_keys(self.np_random, 1), [-1], state])
        self._slot = 0
        if self._records is not None:
            self._records[:, 0] = state
        if self.render_mode == "human":
            self.render()
        return state, {} if self._records is None else {"state": state.copy()}

    def step(self, action: Any) -> tuple[IntArray, float, bool, bool, dict[str, Any]]:
        """Play a slot. Returns the observation, the reward, terminated, truncated and `info`."""
        # The usual types skip the general check, which is slow.
        if type(action) is np.int64:
            action = int(action)
        if type(action) is not int or not 0 <= action <= self._last_action:
            action = checked_action(action, self._last_action)
        if self._lane is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        state = np.empty(self._nodes, np.int64)
        looked_up = None if self._table is None else self._table.of(self._lane[None, 2:])[0]
        records = self._records
        total = step_one(
            self._lane, action, self._slot, self._events, self._v_max, self._samples, state, records
        )
        age_cost = float(total if looked_up is None else looked_up)
        action_cost = self._action_costs[action]
        self._slot += 1
        if self.render_mode == "human":
            self.render()
        info: dict[str, Any] = {"age_cost": age_cost, "action_cost": action_cost}
        if records is not None:
            info["state"] = state
            state = records[:, 0].copy()
        return state, -age_cost - action_cost, False, False, info

    def render(self) -> Any:
        """The present ages and the last action: text for "ansi", or an array for "rgb_array"."""
        if self._lane is None:
            raise gym.error.ResetNeeded("call reset() before render()")
        recorded = None if self._records is None else self._records[:, 0]
        return self._renderer.render(self._lane[2:], int(self._lane[1]), recorded)

    def close(self) -> None:
        self._renderer.close()
