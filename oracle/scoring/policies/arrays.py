"""A policy as an array of actions, and actions as other tools number them.

The array is a grid, indexed by the ages `[v_tx, v_1, …, v_N]`, or it is flat, with an action for each state
in the order of `all_states` and `sparse_model`.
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
HOW_TO_COUNT = "first_action=1 of experiments.read_policy (--first-action 1)"


def grid_shapes(network: Network) -> list[tuple[int, ...]]:
    """The shapes that a grid may have. With instant sampling, its first axis may be short or absent."""
    ages = (network.v_max + 1,) * network.receivers
    return [(network.v_max + 1, *ages), *([] if network.samples else [(1, *ages), ages])]


def flat_shapes(network: Network) -> list[tuple[int, ...]]:
    """The shapes that a flat array may have. MATLAB saves a vector as a row or a column."""
    states = network.state_count
    return [(states,), (1, states), (states, 1)]


def entries_of(network: Network, array: Any) -> Any:
    """The entry for each state of `all_states`, shape (states,). Those of impossible states are not read."""
    is_grid = array.shape in grid_shapes(network)
    if not is_grid and array.shape not in flat_shapes(network):
        axes = ", ".join(["v_tx", *(f"v_{i + 1}" for i in range(min(network.receivers, 9)))])
        raise ValueError(
            f"a policy's array holds an action for each of the {network.state_count:,} states of "
            f"sparse_model, or else the action for [{axes}], and then with v_max={network.v_max} its shape "
            f"must be {grid_shapes(network)[0]}; got {array.shape}"
        )
    if array.dtype.kind not in "biuf":
        raise ValueError(f"a policy's array must hold numbers, got {array.dtype}")
    entries = array[tuple(all_states(network).T[-array.ndim :])] if is_grid else array
    return np.ravel(np.ma.filled(entries.astype(np.float64), np.nan))


def array_policy(process: Process, array: Any) -> Lookup:
    """A function from states to an array's actions. A model's has an axis for each variable, or is flat."""
    if isinstance(process.model, Network):
        return policy_from_array(process.model, array)
    grid = tuple(process.spaces()[0].nvec.tolist())
    states = process.states_at(np.arange(process.state_count()))
    readings = [array[tuple(states.T)]] if array.shape == grid else []
    if array.shape == (len(states),):
        readings.append(array)
    if not readings or not np.array_equal(readings[0], readings[-1]):
        raise ValueError(
            f"a policy's array holds the action for [{', '.join(process.variables)}], in the shape {grid}, "
            f"or else one for each of the {len(states):,} states of all_states. It must be just one of the "
            f"two, and has the shape {array.shape}: pass a function of states instead"
        )
    return lambda asked: readings[0][process.positions_of(asked)]


def policy_from_array(network: Network, array: Any, first_action: int | None = None) -> Lookup:
    """A function from states to the array's actions."""
    entries = entries_of(network, array)
    misplaced = _misplaced_axis(network, array)

    def where(position: int) -> str:
        return f"in state {state_text(all_states(network)[position])}"

    with np.errstate(invalid="ignore"):  # A damaged file may hold a signalling NaN.
        wrong = np.flatnonzero(~(np.abs(entries) < 2**53) | (entries != np.floor(entries)))
    if len(wrong):
        position = wrong[0]
        cause = f"{where(position)}: an action must be a whole number, got {entries[position]:g}"
        raise ValueError(f"{cause}. {misplaced}" if misplaced else cause)
    if misplaced:
        warnings.warn(misplaced, stacklevel=2)
    return lookup(network, counted_from_zero(network, entries.astype(np.int64), first_action, where))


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


def lookup(network: Network, actions: IntArray) -> Lookup:
    """The policy with these actions in `all_states`."""
    return lambda states: actions[index_of(network, feasible_states("states", states, network))]


def counted_from_zero(
    network: Network, numbers: IntArray, first_action: int | None, where: Callable[[int], str]
) -> IntArray:
    """Checked actions. Unless `first_action` is given, numbers that may be 1-based get a warning.

    Args:
        where: Names the place of the number at an index, for messages.
    """
    first = whole("first_action", first_action or 0, 0, 1)
    last = len(network.action_costs) - 1
    unsure = first_action is None and len(numbers) > 0 and numbers.min() >= 1
    sample = f" or {last + first} (sample)" if network.samples else ", as sampling is instant"
    allowed = f"{first} (idle), {1 + first} to {network.receivers + first} (transmit){sample}"
    wrong = np.flatnonzero((numbers < first) | (numbers > last + first))
    if len(wrong):
        index = wrong[0]
        one_based = unsure and numbers.max() == last + 1
        cause = f"the actions look 1-based: subtract 1, or use {HOW_TO_COUNT}. " if one_based else ""
        raise ValueError(f"{where(index)}: {cause}An action must be {allowed}, got {numbers[index]}")
    if unsure:
        warnings.warn(
            f"no action is 0, so the policy is read as one that never idles. If its actions are 1-based, "
            f"subtract 1, or use {HOW_TO_COUNT}",
            stacklevel=3,
        )
    return numbers - first
