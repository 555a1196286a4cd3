"""A policy as an array of actions, and actions as other tools number them.

The array is a grid, indexed by the variables' values, such as `[v_tx, v_1, …, v_N]`. Or it is flat, with an
action for each state in the order of `all_states` and `sparse_model`.
"""

import warnings
from collections.abc import Callable
from typing import Any

import numpy as np

from gossip_env import Network
from gossip_env.network.states import feasible_states
from gossip_env.network.text import state_text
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import IntArray
from oracle.chains.process import Process
from oracle.law.states import all_states, index_of

Lookup = Callable[[Any], IntArray]
MOST_AXES = 10  # That a message names.
HOW_TO_COUNT = "first_action=1 of experiments.read_policy (--first-action 1)"


def grid_shapes(process: Process) -> list[tuple[int, ...]]:
    """The shapes that a grid may have. With instant sampling, its first axis may be short or absent."""
    network = process.model
    if not isinstance(network, Network):
        return [tuple(process.spaces()[0].nvec.tolist())]
    ages = (network.v_max + 1,) * network.receivers
    return [(network.v_max + 1, *ages), *([] if network.samples else [(1, *ages), ages])]


def flat_shapes(process: Process) -> list[tuple[int, ...]]:
    """The shapes that a flat array may have. MATLAB saves a vector as a row or a column."""
    model = process.model
    states = model.state_count if isinstance(model, Network) else process.state_count()
    return [(states,), (1, states), (states, 1)]


def grid_entries(process: Process, grid: Any) -> Any:
    """The entry for each state of `all_states`, shape (states,). Those of impossible states are not read."""
    return grid[tuple(all_states(process.model).T[-grid.ndim :])]


def _entries(process: Process, array: Any) -> Any:
    """As floats, from a grid or a flat array."""
    is_grid = array.shape in grid_shapes(process)
    is_flat = array.shape in flat_shapes(process)
    choices = (
        f"a policy's array holds an action for each of the {flat_shapes(process)[0][0]:,} states of "
        f"sparse_model, or else the action for [{', '.join(process.variables[:MOST_AXES])}]"
    )
    if not is_grid and not is_flat:
        raise ValueError(
            f"{choices}, and then its shape must be {grid_shapes(process)[0]}; got {array.shape}"
        )
    if array.dtype.kind not in "biuf":
        raise ValueError(f"a policy's array must hold numbers, got {array.dtype}")
    entries = grid_entries(process, array) if is_grid else array
    if is_grid and is_flat and not np.array_equal(entries, np.ravel(array), equal_nan=True):
        raise ValueError(
            f"{choices}. One of the shape {array.shape} could be either: give a function of states, or a "
            "table with a column for each variable"
        )
    return np.ravel(np.ma.filled(entries.astype(np.float64), np.nan))


def array_policy(process: Process, array: Any) -> Lookup:
    """A function from states to the actions of an array that was given in Python."""
    first_action = None if isinstance(process.model, Network) else 0  # A model may well never take action 0.
    return lookup(process, actions_in(process, array, first_action))


def actions_in(process: Process, array: Any, first_action: int | None) -> IntArray:
    """The array's checked action for each state of `all_states`, shape (states,)."""
    entries = _entries(process, array)
    misplaced = _misplaced_axis(process.model, array) if isinstance(process.model, Network) else ""

    def where(position: int) -> str:
        return f"in state {state_text(all_states(process.model)[position])}"

    with np.errstate(invalid="ignore"):  # A damaged file may hold a signalling NaN.
        wrong = np.flatnonzero(~(np.abs(entries) < 2**53) | (entries != np.floor(entries)))
    if len(wrong):
        position = wrong[0]
        cause = f"{where(position)}: an action must be a whole number, got {entries[position]:g}"
        raise ValueError(f"{cause}. {misplaced}" if misplaced else cause)
    if misplaced:
        warnings.warn(misplaced, stacklevel=2)
    return counted_from_zero(process, entries.astype(np.int64), first_action, where)


def _misplaced_axis(network: Network, array: Any) -> str:
    """A sentence if one filler stands where the impossible states would be, were v_tx on another axis."""
    if array.ndim != 1 + network.receivers or len(set(array.shape)) > 1:
        return ""
    impossible = np.ones(array.shape, dtype=bool)
    impossible[tuple(all_states(network).T)] = False
    filled = (k for k in range(array.ndim) if len(np.unique(array[np.moveaxis(impossible, 0, k)])) == 1)
    if (axis := next(filled, 0)) == 0:
        return ""
    return (
        f"The array looks as if v_tx were its axis {axis + 1} of {array.ndim}: all states that "
        "would then be impossible have one filler. If so, permute its axes to [v_tx, v_1, …]"
    )


def lookup(process: Process, actions: IntArray) -> Lookup:
    """The policy with these actions in `all_states`. It refuses other states."""
    network = process.model
    if not isinstance(network, Network):
        return lambda states: actions[process.positions_of(states)]
    return lambda states: actions[index_of(network, feasible_states("states", states, network))]


def counted_from_zero(
    process: Process, numbers: IntArray, first_action: int | None, where: Callable[[int], str]
) -> IntArray:
    """Checked actions. Unless `first_action` is given, numbers that may be 1-based get a warning.

    Args:
        where: Names the place of the number at an index, for messages.
    """
    first = whole("first_action", first_action or 0, 0, 1)
    last = len(process.actions) - 1
    unsure = first_action is None and len(numbers) > 0 and numbers.min() >= 1
    wrong = np.flatnonzero((numbers < first) | (numbers > last + first))
    if len(wrong):
        index = wrong[0]
        one_based = unsure and numbers.max() == last + 1
        cause = f"the actions look 1-based: subtract 1, or use {HOW_TO_COUNT}. " if one_based else ""
        allowed = _numbered_actions(process, first)
        raise ValueError(f"{where(index)}: {cause}An action must be {allowed}, got {numbers[index]}")
    if unsure:
        warnings.warn(
            f"no action is 0, so the policy is read as one that never idles. If its actions are 1-based, "
            f"subtract 1, or use {HOW_TO_COUNT}",
            stacklevel=3,
        )
    return numbers - first


def _numbered_actions(process: Process, first: int) -> str:
    network = process.model
    if not isinstance(network, Network):
        return " or ".join(f"{number} ({name})" for number, name in enumerate(process.actions, first))
    sample = (
        f" or {network.receivers + 1 + first} (sample)" if network.samples else ", as sampling is instant"
    )
    return f"{first} (idle), {1 + first} to {network.receivers + first} (transmit){sample}"
