"""Write and read a policy as a file with an action for each state.

We write CSV with a column for each variable and one for the action, such as `v_tx,v_1,v_2,action`. We read
that, and other tools' tables and arrays.
"""

import warnings
from collections.abc import Iterable
from pathlib import Path
from typing import Any

import numpy as np

from experiments.files.array_files import mat_arrays, npy_arrays, npz_arrays
from experiments.files.cells import Row, number_in, sheets_of, text_rows
from experiments.files.policy_table import PolicyRows, policy_rows
from experiments.files.policy_words import Words, words_of
from experiments.files.text import read_text
from gossip_env import Model, Network
from gossip_env.models.codes import Codes
from gossip_env.models.definition import checked_model
from gossip_env.network.parameters import require_full_feedback, with_full_feedback
from gossip_env.network.text import state_text
from gossip_env.support.arguments import one_of
from gossip_env.support.arrays import IntArray
from gossip_env.support.atomic import PathLike, replacing
from oracle.chains.process import Process, process_of
from oracle.law.states import all_states
from oracle.scoring.policies.actor import Actor
from oracle.scoring.policies.adapting import admit
from oracle.scoring.policies.arrays import (
    Lookup,
    actions_in,
    counted_from_zero,
    flat_shapes,
    grid_entries,
    grid_shapes,
    lookup,
)
from oracle.scoring.policies.forms import Policy
from oracle.scoring.tabulation import memoryless_table

ROWS_PER_WRITE = 100_000  # So that a large network's states are never all in memory.
MAX_TEXT_BYTES = 2**29  # Tens of millions of rows. The text is held in memory.
MOST_LISTED = 12  # Arrays or sheets in one message, which stays readable.
BYTES_PER_STATE = 64  # About what the arrays take that reading builds.
SAY_VARIABLE = "choose one with variable= (--variable)"


def write_policy(path: PathLike, network: Network | Model, policy: Policy, *, env: Any = None) -> None:
    """Write the greedy table of a deterministic, memoryless policy. `env` is as for `evaluate`.

    An action that a model does not allow is written as action 0, as which it is played.
    """
    if isinstance(network, Network):
        require_full_feedback(network, "write_policy", "a policy with a memory has no table")
    write_table(path, admit(checked_model(network), policy, env=env))


def write_table(path: PathLike, actor: Actor) -> None:
    """`write_policy` for an `Actor`, which is a policy with its network and wrappers, ready to be scored."""
    words = words_of(actor.process)
    table = memoryless_table(actor)
    if (table.weights.max(axis=1) < 1).any():
        raise ValueError("the policy is stochastic, and a policy file holds one action for each state")
    actions = table.likeliest()
    cells = words.action_cells()
    with replacing(path) as file:
        file.write(f"{words.header()}\n".encode())
        for first in range(0, len(actions), ROWS_PER_WRITE):
            index = np.arange(first, min(first + ROWS_PER_WRITE, len(actions)))
            rows = zip(actor.process.states_at(index).tolist(), actions[index].tolist(), strict=True)
            lines = (f"{','.join(map(str, state))},{cells[action]}\n" for state, action in rows)
            file.write("".join(lines).encode())


def read_policy(
    path: PathLike, network: Network | Model, *, variable: str | None = None, first_action: int | None = None
) -> Lookup:
    """Read a policy for this network or model, as a function from states (n, variables) to actions (n,).

    The file is a table as text or `.xlsx`, or an array or a table in `.mat`, `.npy` or `.npz`. What is
    assumed or skipped gets a warning. What is wrong or ambiguous raises `ValueError` with the file and the
    cause.

    Args:
        variable: Which array or sheet, if several may be the policy.
        first_action: The number that stands for the first action: 0, or 1 as is usual in MATLAB.
    """
    process = process_of(with_full_feedback(network) if isinstance(network, Network) else network)
    count = process.state_count(bytes_per_node=BYTES_PER_STATE)
    words = words_of(process)
    kind = _kind_of(path)
    rows: Iterable[Row]
    if kind == "text":
        if variable is not None:
            raise ValueError(f"{path} is text, so it has no variable {variable!r}")
        source = str(path)
        rows = text_rows(path, read_text(path, MAX_TEXT_BYTES), words.header_score)
    elif kind == "xlsx":
        sheets = sheets_of(path)
        sizes = {name: f"{len(sheet):,} rows" for name, sheet in sheets.items()}
        long_enough = [name for name, sheet in sheets.items() if len(sheet) >= count]
        name = _chosen(path, sizes, long_enough, variable)
        source = f"{path}, sheet {name}"
        rows = sheets[name]
    else:
        arrays = {"mat": mat_arrays, "npy": npy_arrays, "npz": npz_arrays}[kind](path)
        shapes = {name: "×".join(map(str, array.shape)) or "no array" for name, array in arrays.items()}
        name = _chosen(path, shapes, _candidate_arrays(arrays, words), variable)
        source = str(path) if kind == "npy" else f"{path}, variable {name}"
        array = arrays[name]
        if kind == "mat" and array.ndim == 0:
            raise ValueError(
                f"{source} is no plain array: save a table with writetable, and other things with full or "
                f"cell2mat"
            )
        if not _is_table(array, words):
            return _as_played(source, process, _from_array(source, array, process, first_action))
        rows = _rows_of(array)
    numbers = policy_rows(source, iter(rows), words)
    return _as_played(source, process, _from_rows(source, numbers, process, first_action))


def _kind_of(path: PathLike) -> str:
    """One of "text", "xlsx", "mat", "npy" and "npz", by the file's first bytes or else its ending."""
    if not Path(path).is_file():
        return "text"
    with open(path, "rb") as file:
        opening = file.read(256)  # It holds the name of an archive's first member.
    suffix = Path(path).suffix.lower()
    if opening.startswith(b"PK\x03\x04"):
        return "npz" if b".npy" in opening or suffix == ".npz" else "xlsx"
    if opening.startswith(b"\x93NUMPY") or suffix == ".npy":
        return "npy"
    is_version_4 = suffix == ".mat" and b"\0\0\0" in opening[:4]  # It has no heading.
    return "mat" if is_version_4 or (opening.startswith(b"MATLAB ") and b"MAT-file" in opening) else "text"


def _chosen(path: PathLike, sizes: dict[str, str], candidates: list[str], variable: str | None) -> str:
    """The name of the array or sheet to read: the user's `variable`, or else the only one that can be it.

    Args:
        sizes: The size of each array or sheet in the file, as text for messages.
        candidates: The names of those that may be the policy.
    """

    def listed(names: Iterable[str]) -> str:
        return ", ".join(f"{name} ({sizes[name]})" for name in list(names)[:MOST_LISTED]) or "nothing"

    if variable is not None:
        return one_of(f"variable of {path}", variable, sizes)
    if len(candidates) > 1:
        raise ValueError(f"{path} holds several that may be the policy: {listed(candidates)}; {SAY_VARIABLE}")
    if len(sizes) == 1:
        return next(iter(sizes))
    if not candidates:
        raise ValueError(f"{path} holds no policy for these states, only {listed(sizes)}")
    warnings.warn(f"{path}: {candidates[0]} is taken to be the policy, of {listed(sizes)}", stacklevel=3)
    return candidates[0]


def _is_table(array: Any, words: Words) -> bool:
    """Whether it has a table's columns, as a matrix or as NumPy's records, and is no grid of actions."""
    if array.ndim == 1:
        return bool(array.dtype.names)
    is_grid = array.shape in grid_shapes(words.process)
    return array.ndim == 2 and not is_grid and array.shape[1] in words.widths


def _candidate_arrays(arrays: dict[str, Any], words: Words) -> list[str]:
    """The names of those that may be the policy. A flat one gives way to one that shows its states."""
    names = [name for name, array in arrays.items() if _may_be_policy(array, words)]
    if any(_shows_states(arrays[name], words) for name in names):
        return names
    numbers = range(len(words.process.actions) + 1)  # Counted from 0 or from 1.
    return names + [
        name
        for name, array in arrays.items()
        if array.shape in flat_shapes(words.process)
        and array.dtype.kind in "biuf"
        and np.isin(array, numbers).all()
    ]


def _shows_states(array: Any, words: Words) -> bool:
    """Whether it is a grid, or a table of states. A matrix of rewards can have the shape of such a table."""
    if array.dtype.names or not _is_table(array, words):
        return True
    values = array[:, :-1]
    states = all_states(words.process.model)
    return bool(values.min() == states.min() and values.max() == states.max())


def _may_be_policy(array: Any, words: Words) -> bool:
    """Whether it is a table or a grid of whole numbers. A value function has that shape, but fractions."""
    process = words.process
    if array.dtype.names:
        return bool(array.ndim == 1 and len(array) >= process.state_count())
    if array.dtype.kind not in "biuf":
        return False
    if _is_table(array, words):
        return len(array) >= process.state_count() and _are_whole(array)
    return array.shape in grid_shapes(process) and _are_whole(grid_entries(process, array))


def _are_whole(numbers: Any) -> bool:
    """NaN passes, as it is a usual filler for states that cannot occur."""
    return bool((np.nan_to_num(numbers) % 1 == 0).all())


def _rows_of(array: Any) -> Iterable[Row]:
    if array.dtype.names:
        yield 0, list(array.dtype.names)
    for number, row in enumerate(array, start=1):
        yield number, [str(value) for value in row.tolist()]


def _from_array(source: str, array: Any, process: Process, first_action: int | None) -> IntArray:
    try:
        return actions_in(process, array, first_action)
    except ValueError as error:
        raise ValueError(f"{source}: {error}") from error


def _as_played(source: str, process: Process, actions: IntArray) -> Lookup:
    """The policy with these actions in `all_states`. Those that are not allowed become action 0."""
    played = process.as_played(actions[:, None])[:, 0]
    changed = np.flatnonzero(played != actions)
    if len(changed):
        warnings.warn(
            f"{source}: in {len(changed):,} states the action is not allowed, and {process.actions[0]} is "
            f"played in its place. The first is {process.actions[actions[changed[0]]]} in "
            f"{state_text(process.states_at(changed[:1])[0])}",
            stacklevel=3,
        )
    return lookup(process, played)


def _from_rows(source: str, rows: PolicyRows, process: Process, first_action: int | None) -> IntArray:
    """The actions in `all_states`, if the rows give exactly one for each. `source` begins the messages."""
    if isinstance(process.model, Network):
        _check_ages(source, process.model, rows.states, rows.lines)
        reason = "v_tx > v_i" if process.model.samples else "v_tx > 0"
    else:
        _check_ranges(source, process.model, rows.states, rows.lines)
        reason = "out of reach from the start"
    possible = process.are_states(rows.states)
    if not possible.all():
        note = f"{source}: skipped {np.sum(~possible):,} rows for impossible states"
        warnings.warn(f"{note} ({reason}), the first on line {rows.lines[~possible][0]}", stacklevel=3)
    states, actions, named, lines = PolicyRows._make(column[possible] for column in rows)
    if first_action is None and not named.all():
        _require_no_number_as_name(source, process)
    actions[~named] = counted_from_zero(
        process, actions[~named], first_action, lambda row: f"{source}, line {lines[~named][row]}"
    )

    index = process.positions_of(states)
    count = process.state_count()
    positions, first = np.unique(index, return_index=True)
    table = np.full(count, -1)  # For each state, the action of its first row,
    origin = np.zeros(count, dtype=np.int64)  # and that row's line.
    table[positions] = actions[first]
    origin[positions] = lines[first]
    conflicts = np.flatnonzero(table[index] != actions)
    if len(conflicts):
        row = conflicts[0]
        raise ValueError(
            f"{source}, line {lines[row]}: two actions for state {state_text(states[row])}: "
            f"{actions[row]} here and {table[index[row]]} on line {origin[index[row]]}"
        )
    missing = np.flatnonzero(table < 0)
    if len(missing):
        before = origin[: missing[0]]
        raise ValueError(
            f"{source}, near line {before[-1] if len(before) else lines.min(initial=1)}: the state "
            f"{state_text(process.states_at(missing[:1])[0])} is missing ({len(missing):,} of {count:,} are)"
        )
    return table


def _require_no_number_as_name(source: str, process: Process) -> None:
    for position, name in enumerate(process.actions):
        if number_in(name) not in (None, position):
            raise ValueError(
                f"{source}: its actions are numbers, but action {position} has the name {name!r}. If they "
                "are names, put an apostrophe before each. Otherwise say first_action=0 (--first-action 0)"
            )


def _check_ranges(source: str, model: Model, states: IntArray, lines: IntArray) -> None:
    """Refuse a value that its variable cannot have."""
    wrong = np.argwhere(~Codes(model.variables.values()).are_in_range(states))
    if len(wrong):
        row, column = wrong[0]
        name, values = list(model.variables.items())[column]
        raise ValueError(
            f"{source}, line {lines[row]}: {name} is {states[row, column]}, so this looks like a table for "
            f"another model: {type(model).__name__} has it in {values}"
        )


def _check_ages(source: str, network: Network, states: IntArray, lines: IntArray) -> None:
    """Refuse ages that are negative, or whose greatest is not the network's cap."""
    low = int(states.min())
    high = int(states.max())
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
