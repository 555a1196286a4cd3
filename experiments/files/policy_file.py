"""Policy files. Ours has the columns `v_tx,v_1,…,v_N,action`, and others' tables and arrays are read too."""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from experiments.files.array_files import mat_arrays, npy_arrays, npz_arrays
from experiments.files.cells import Row, sheets_of, text_rows
from experiments.files.policy_table import PolicyRows, column_names, header_worth, policy_rows, table_widths
from experiments.files.text import read_text
from gossip_env import Network
from gossip_env.model.text import state_text
from gossip_env.network import require_full_feedback
from gossip_env.support.arguments import one_of
from gossip_env.support.arrays import IntArray
from gossip_env.support.atomic import PathLike, replacing
from oracle.chains.table import memoryless_table
from oracle.law.limits import require_room
from oracle.law.states import index_of, states_at
from oracle.policies.actor import Actor
from oracle.policies.arrays import (
    Lookup,
    counted_from_zero,
    entries_of,
    flat_shapes,
    grid_shapes,
    lookup,
    policy_from_array,
)
from oracle.policies.door import admit
from oracle.policies.forms import Policy

ROWS_PER_WRITE, MAX_TEXT_BYTES, MOST_LISTED = 100_000, 2**29, 12
WHICH = "choose one with variable= (--variable)"


def write_policy(path: PathLike, network: Network, policy: Policy, *, env: Any = None) -> None:
    """Write the greedy table of a deterministic, memoryless policy. `env` is as for `evaluate`."""
    require_full_feedback(network, "write_policy", "a policy with a memory has no table")
    write_table(path, admit(network, policy, env=env))


def write_table(path: PathLike, actor: Actor) -> None:
    network, table = actor.network, memoryless_table(actor)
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


def read_policy(
    path: PathLike, network: Network, *, variable: str | None = None, first_action: int | None = None
) -> Lookup:
    """Read a policy for this network, as a function from states (n, 1 + N) to actions (n,).

    The file is a table as text or `.xlsx`, or an array or a table in `.mat`, `.npy` or `.npz`. What is
    assumed or skipped gets a warning. What is wrong or ambiguous raises `ValueError` with the file and the
    cause.

    Args:
        variable: Which array or sheet, if several may be the policy.
        first_action: The number that stands for idling: 0, or 1 as is usual in MATLAB.
    """
    require_room(network, 64)
    kind = _kind_of(path)
    rows: Iterable[Row]
    if kind == "text":
        if variable is not None:
            raise ValueError(f"{path} is text, so it has no variable {variable!r}")
        source, rows = str(path), text_rows(path, read_text(path, MAX_TEXT_BYTES), header_worth)
    elif kind == "xlsx":
        sheets = sheets_of(path)
        name = _chosen(
            path,
            {name: f"{len(rows):,} rows" for name, rows in sheets.items()},
            _tables(sheets, network),
            variable,
        )
        source, rows = f"{path}, sheet {name}", sheets[name]
    else:
        arrays = {"mat": mat_arrays, "npy": npy_arrays, "npz": npz_arrays}[kind](path)
        shapes = {name: "×".join(map(str, array.shape)) or "no array" for name, array in arrays.items()}
        name = _chosen(path, shapes, _candidate_arrays(arrays, network), variable)
        source, array = f"{path}" + f", variable {name}" * (kind != "npy"), arrays[name]
        if kind == "mat" and array.ndim == 0:
            raise ValueError(
                f"{source} is no plain array: save a table with writetable, and other things with full or "
                f"cell2mat"
            )
        if not _is_table(array, network):
            try:
                return policy_from_array(network, array, first_action)
            except ValueError as error:
                raise ValueError(f"{source}: {error}") from error
        rows = _rows_of(array)
    return _from_rows(source, policy_rows(source, iter(rows), network), network, first_action)


def _kind_of(path: PathLike) -> str:
    """By its first bytes, and only then by its name."""
    if not Path(path).is_file():
        return "text"
    with open(path, "rb") as file:
        opening, suffix = file.read(256), Path(path).suffix.lower()
    if opening.startswith(b"PK\x03\x04"):
        return "npz" if b".npy" in opening or suffix == ".npz" else "xlsx"
    if opening.startswith(b"\x93NUMPY") or suffix == ".npy":
        return "npy"
    is_version_4 = suffix == ".mat" and b"\0\0\0" in opening[:4]  # It has no heading.
    return "mat" if is_version_4 or (opening.startswith(b"MATLAB ") and b"MAT-file" in opening) else "text"


def _chosen(path: PathLike, sizes: dict[str, str], candidates: list[str], variable: str | None) -> str:
    def listed(names: Iterable[str]) -> str:
        return ", ".join(f"{name} ({sizes[name]})" for name in list(names)[:MOST_LISTED]) or "nothing"

    if variable is not None:
        return one_of(f"variable of {path}", variable, sizes)
    if len(candidates) > 1:
        raise ValueError(f"{path} holds several that may be the policy: {listed(candidates)}; {WHICH}")
    if len(sizes) == 1:
        return next(iter(sizes))
    if not candidates:
        raise ValueError(
            f"{path} holds no policy for this network's receivers and v_max, only {listed(sizes)}"
        )
    warnings.warn(f"{path}: {candidates[0]} is taken to be the policy, of {listed(sizes)}", stacklevel=3)
    return candidates[0]


def _tables(sheets: dict[str, list[Row]], network: Network) -> list[str]:
    """The sheets with a row for each state."""
    return [name for name, rows in sheets.items() if len(rows) >= network.state_count]


def _is_table(array: Any, network: Network) -> bool:
    columns = (
        array.ndim == 2
        and array.shape not in grid_shapes(network)
        and array.shape[1] in table_widths(network)
    )
    return bool(columns or (array.ndim == 1 and array.dtype.names))


def _candidate_arrays(arrays: dict[str, Any], network: Network) -> list[str]:
    """The names of those that may be the policy. A flat one gives way to one that shows its states."""
    names = [name for name, array in arrays.items() if _may_be_it(array, network)]
    if any(_shows_states(arrays[name], network) for name in names):
        return names
    numbers = range(len(network.action_costs) + 1)  # Counted from 0 or from 1.
    return names + [
        name
        for name, array in arrays.items()
        if array.shape in flat_shapes(network)
        and array.dtype.kind in "biuf"
        and np.isin(array, numbers).all()
    ]


def _shows_states(array: Any, network: Network) -> bool:
    """Whether it is a grid, or a table with ages. A matrix of rewards can have the shape of such a table."""
    if array.dtype.names or not _is_table(array, network):
        return True
    ages = array[:, :-1]
    return bool(ages.min() == 0 and ages.max() == network.v_max)


def _may_be_it(array: Any, network: Network) -> bool:
    """Values, which are often saved beside a policy, are seldom whole."""
    if array.dtype.names:
        return bool(array.ndim == 1 and len(array) >= network.state_count)
    if array.dtype.kind not in "biuf":
        return False
    if _is_table(array, network):
        return len(array) >= network.state_count and bool((np.nan_to_num(array) % 1 == 0).all())
    return array.shape in grid_shapes(network) and bool(
        (np.nan_to_num(entries_of(network, array)) % 1 == 0).all()
    )


def _rows_of(array: Any) -> Iterable[Row]:
    if array.dtype.names:
        yield 0, list(array.dtype.names)
    for number, row in enumerate(array, start=1):
        yield number, [str(value) for value in row.tolist()]


def _from_rows(source: str, rows: PolicyRows, network: Network, first_action: int | None) -> Lookup:
    _check_ages(source, network, rows.states, rows.lines)
    possible = (rows.states[:, :1] <= rows.states[:, 1:] * network.samples).all(axis=1)
    if not possible.all():
        note = f"{source}: skipped {np.sum(~possible):,} rows for impossible states"
        limit = "v_i" if network.samples else "0"
        warnings.warn(f"{note} (v_tx > {limit}), the first on line {rows.lines[~possible][0]}", stacklevel=3)
    states, actions, named, lines = PolicyRows._make(column[possible] for column in rows)
    actions[~named] = counted_from_zero(
        network, actions[~named], first_action, lambda row: f"{source}, line {lines[~named][row]}"
    )

    index, count = index_of(network, states), network.state_count
    positions, first = np.unique(index, return_index=True)
    table, origin = np.full(count, -1), np.zeros(count, dtype=np.int64)
    table[positions], origin[positions] = actions[first], lines[first]
    for row in np.flatnonzero(table[index] != actions)[:1]:
        raise ValueError(
            f"{source}, line {lines[row]}: two actions for state {state_text(states[row])}: "
            f"{actions[row]} here and {table[index[row]]} on line {origin[index[row]]}"
        )
    missing = np.flatnonzero(table < 0)
    if len(missing):
        before = origin[: missing[0]]
        raise ValueError(
            f"{source}, near line {before[-1] if len(before) else lines.min(initial=1)}: the state "
            f"{state_text(states_at(network, missing[:1])[0])} is missing ({len(missing):,} of {count:,} are)"
        )
    return lookup(network, table)


def _check_ages(source: str, network: Network, states: IntArray, lines: IntArray) -> None:
    low, high = int(states.min()), int(states.max())
    line_of = {age: lines[(states == age).any(axis=1)][0] for age in (low, high)}
    if low < 0:
        raise ValueError(f"{source}, line {line_of[low]}: an age cannot be negative, got {low}")
    if (low, high) == (1, network.v_max + 1):
        raise ValueError(
            f"{source}, line {line_of[high]}: ages run from 1 to {high}, so they look 1-based: subtract 1"
        )
    if high != network.v_max:
        raise ValueError(
            f"{source}, line {line_of[high]}: the greatest age is {high}, so this looks like a table for "
            f"v_max={high}, but the network has v_max={network.v_max}"
        )
