"""The policy file: columns `v_tx,v_1,…,v_N,action`, a row for each state."""

import re
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from experiments.files.policy_table import read_columns
from gossip_env import Network
from gossip_env.arguments import feasible_states, state_text
from gossip_env.arrays import IntArray
from gossip_env.atomic import PathLike, replacing
from oracle.chains.table import memoryless_table
from oracle.law.limits import require_room
from oracle.law.states import index_of, states_at
from oracle.policies.forms import Policy

ROWS_PER_WRITE = 100_000


def column_names(network: Network) -> list[str]:
    """The header of a policy file."""
    return ["v_tx", *(f"v_{i + 1}" for i in range(network.receivers)), "action"]


def write_policy(path: PathLike, network: Network, policy: Policy) -> None:
    """Write the greedy table of a deterministic, memoryless policy, atomically."""
    table = memoryless_table(network, policy)
    if (table.weights.max(axis=1) < 1).any():
        raise ValueError("the policy is stochastic, and a policy file holds one action for each state")
    actions = table.likeliest()
    with replacing(path) as file:
        file.write((",".join(column_names(network)) + "\n").encode())
        for first in range(0, len(actions), ROWS_PER_WRITE):
            index = np.arange(first, min(first + ROWS_PER_WRITE, len(actions)))
            np.savetxt(
                file, np.column_stack([states_at(network, index), actions[index]]), fmt="%d", delimiter=","
            )


def read_policy(path: PathLike, network: Network) -> Callable[[Any], IntArray]:
    """Read a policy file for this network, as a function from states (n, 1 + N) to actions (n,).

    Rows for impossible states (v_tx > v_i) are skipped, with a warning. Anything else that is wrong or
    ambiguous raises `ValueError` with the file, the line and the cause.
    """
    count = require_room(network, 64)

    def no_more_receivers(others: list[str]) -> None:
        for name in filter(re.compile(r"v\d+").fullmatch, others):
            raise ValueError(
                f"there is a column v_{name[1:]}, but the network has receivers={network.receivers}"
            )

    rows, lines = read_columns(
        path, column_names(network), no_more_receivers, partial(_is_impossible, network)
    )
    _check_ages(path, network, rows[:, :-1], lines)
    possible = (rows[:, :1] <= rows[:, 1:-1]).all(axis=1) & (network.samples | (rows[:, 0] == 0))
    if not possible.all():
        limit = "v_i" if network.samples else "0"
        note = f"{path}: skipped {np.sum(~possible):,} rows for impossible states (v_tx > {limit})"
        warnings.warn(f"{note}, the first on line {lines[~possible][0]}", stacklevel=2)
    states, actions, lines = rows[possible, :-1], rows[possible, -1], lines[possible]
    _check_actions(path, network, actions, lines)

    index = index_of(network, states)
    positions, first = np.unique(index, return_index=True)
    table, source = np.full(count, -1), np.zeros(count, dtype=np.int64)
    table[positions], source[positions] = actions[first], lines[first]
    for row in np.flatnonzero(table[index] != actions)[:1]:
        raise ValueError(
            f"{path}, line {lines[row]}: two actions for state {state_text(states[row])}: "
            f"{actions[row]} here and {table[index[row]]} on line {source[index[row]]}"
        )
    missing = np.flatnonzero(table < 0)
    if len(missing):
        before = source[: missing[0]]
        raise ValueError(
            f"{path}, near line {before[-1] if len(before) else lines.min(initial=1)}: the state "
            f"{state_text(states_at(network, missing[:1])[0])} is missing ({len(missing):,} of {count:,} are)"
        )
    return lambda given: table[index_of(network, feasible_states("states", given, network))]


def _is_impossible(network: Network, ages: list[int]) -> bool:
    return ages[0] > min(ages[1:]) * network.samples


def _check_ages(path: PathLike, network: Network, states: IntArray, lines: IntArray) -> None:
    low, high = int(states.min()), int(states.max())
    line_of = {age: lines[(states == age).any(axis=1)][0] for age in (low, high)}
    if low < 0:
        raise ValueError(f"{path}, line {line_of[low]}: an age cannot be negative, got {low}")
    if (low, high) == (1, network.v_max + 1):
        raise ValueError(
            f"{path}, line {line_of[high]}: ages run from 1 to {high}, so they look 1-based: subtract 1"
        )
    if high != network.v_max:
        raise ValueError(
            f"{path}, line {line_of[high]}: the greatest age is {high}, so this looks like a table for "
            f"v_max={high}, but the network has v_max={network.v_max}"
        )


def _check_actions(path: PathLike, network: Network, actions: IntArray, lines: IntArray) -> None:
    last = len(network.action_costs) - 1
    sample = f" or {last} (sample)" if network.samples else ", as sampling is instant"
    allowed = f"0 (idle), 1 to {network.receivers} (transmit){sample}"
    for row in np.flatnonzero((actions < 0) | (actions > last))[:1]:
        shifted = actions.min() >= 1 and actions.max() == last + 1
        cause = "the actions look 1-based: subtract 1. " if shifted else ""
        raise ValueError(f"{path}, line {lines[row]}: {cause}An action must be {allowed}, got {actions[row]}")
