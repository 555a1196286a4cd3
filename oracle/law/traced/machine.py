"""Kernels that run a traced `Program`: one finds a model's states, and the other writes their transitions.

They name a state by its *rank*, which is its code (see `Codes`) counted on from the start's in a circle.
"""

from typing import Any, NamedTuple

import numpy as np

from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel
from oracle.law.traced.program import UNTRACED, ProgramArrays
from oracle.law.traced.tracing import (
    ADD,
    DIVIDE,
    END,
    EQUAL,
    EXACT,
    FLOOR_DIVIDE,
    GUARD,
    LESS,
    MODULO,
    MULTIPLY,
    SUBTRACT,
)

DOUBTFUL = -2  # In place of a leaf or a rank, where the registers may not give what Python would.
PAUSED = -3  # A search has done all that it was asked to.


class Ranges(NamedTuple):
    """The variables' ranges. Each array has an entry for each variable.

    Attributes:
        origin: The start state's code.
        combinations: Of the variables' values.
    """

    first: IntArray
    spacing: IntArray
    size: IntArray
    origin: int
    combinations: int


@helper
def _load(ranges: Ranges, rank: int, registers: FloatArray) -> None:
    """Put the state with this rank into the first registers."""
    code = np.uint32(rank + ranges.origin) % np.uint32(ranges.combinations)
    for variable in range(len(ranges.size) - 1, -1, -1):
        size = np.uint32(ranges.size[variable])
        registers[variable] = ranges.first[variable] + ranges.spacing[variable] * (np.uint32(code) % size)
        code = np.uint32(code) // size


@helper
def _run(code: Any, registers: FloatArray) -> int:
    """Run the program on the state in the first registers. Returns its leaf, `UNTRACED` or `DOUBTFUL`."""
    address = 0
    while address != UNTRACED:
        row = np.uint32(address)
        operation = code[row, 0]
        if operation == END:
            return int(code[row, 1])
        left = registers[np.uint32(code[row, 1])]
        right = registers[np.uint32(code[row, 2])]
        address += 1
        if operation == GUARD:
            if left != right:
                address = code[row, 3]
            continue
        result = _result(operation, left, right)
        if not abs(result) < EXACT:  # So too NaN, and a division by zero.
            return DOUBTFUL
        registers[np.uint32(code[row, 3])] = result
    return UNTRACED


@helper
def _result(operation: int, left: float, right: float) -> float:
    if operation == LESS:
        return 1.0 if left < right else 0.0
    if operation == EQUAL:
        return 1.0 if left == right else 0.0
    if operation == ADD:
        return left + right
    if operation == SUBTRACT:
        return left - right
    if operation == MULTIPLY:
        return left * right
    if operation == DIVIDE:
        return left / right
    if operation == FLOOR_DIVIDE:
        return left // right
    if operation == MODULO:
        return left % right
    return float(left**right)


@helper
def _next_rank(program: ProgramArrays, ranges: Ranges, outcome: Any) -> int:
    """The rank of an outcome's next state, or `DOUBTFUL` if that is out of range."""
    code = 0
    for variable in range(np.uint64(len(ranges.size))):
        value = program.registers[np.uint32(program.outcomes[outcome, variable + np.uint64(1)])]
        place = int(value) - ranges.first[variable]
        is_whole = value == int(value)
        if ranges.spacing[variable] > 1:
            is_whole &= place % ranges.spacing[variable] == 0
            place //= ranges.spacing[variable]
        if not (is_whole and np.uint64(place) < np.uint64(ranges.size[variable])):
            return DOUBTFUL
        code = code * ranges.size[variable] + place
    rank = code - ranges.origin
    return rank if rank >= 0 else rank + ranges.combinations


@kernel(allocates=False)
def find_states(
    program: ProgramArrays,
    ranges: Ranges,
    actions: int,
    queue: Any,
    is_found: Any,
    counts: IntArray,
    pause: int,
) -> int:
    """Go on with a breadth-first search, in place, until `pause` transitions or all states are done.

    Returns `PAUSED` then. It returns `UNTRACED` or `DOUBTFUL` if it must stop at a state, which is left in
    the first registers.

    Args:
        queue: The ranks in the order found.
        is_found: 1 or 0 for each rank.
        counts: The states that are done, the states found, and the transitions from those that are done.
    """
    done, found, transitions = counts[0], counts[1], counts[2]
    reason = PAUSED
    while done < found and transitions < pause and reason == PAUSED:
        _load(ranges, queue[done], program.registers)
        leaf = _run(program.code, program.registers)
        if leaf < 0:
            reason = leaf
            break
        for slot in range(leaf * actions, (leaf + 1) * actions):
            first, end = program.slots[slot, 1], program.slots[slot, 2]
            transitions += end - first
            for outcome in range(np.uint64(first), np.uint64(end)):
                rank = _next_rank(program, ranges, outcome)
                if rank == DOUBTFUL:
                    reason = DOUBTFUL
                elif not is_found[np.uint32(rank)]:
                    is_found[np.uint32(rank)] = 1
                    queue[found] = rank
                    found += 1
        done += 1
    counts[0], counts[1], counts[2] = done, found, transitions
    return reason


@kernel(allocates=False)
def write_rows(
    program: ProgramArrays,
    ranges: Ranges,
    ranks: Any,
    position_of: Any,
    states: IntArray,
    allowed: BoolArray,
    costs: FloatArray,
    starts: Any,
    targets: Any,
    chances: FloatArray,
) -> None:
    """Fill a `Listing`'s arrays, for these rising `ranks`. The last three are its CSR matrix."""
    actions = costs.shape[1]
    registers = program.registers
    end = 0
    for position in range(len(ranks)):
        _load(ranges, ranks[position], registers)
        for variable in range(states.shape[1]):
            states[position, variable] = registers[variable]
        leaf = _run(program.code, registers)
        for action in range(actions):
            slot = leaf * actions + action
            start = end
            cost = 0.0
            for outcome in range(np.uint64(program.slots[slot, 1]), np.uint64(program.slots[slot, 2])):
                chance = program.chances[outcome]
                cost += chance * registers[np.uint32(program.outcomes[outcome, 0])]
                target = position_of[np.uint32(_next_rank(program, ranges, outcome))]
                end = _insert(targets, chances, start, end, target, chance)
            allowed[position, action] = program.slots[slot, 0]
            costs[position, action] = cost
            starts[position * actions + action + 1] = end


@helper
def _insert(targets: Any, chances: FloatArray, start: int, end: int, target: int, chance: float) -> int:
    """Add a chance to the sorted row from `start` to `end`, and return the row's new end."""
    place = end
    while place > start and targets[np.uint64(place - 1)] > target:
        place -= 1
    if place > start and targets[np.uint64(place - 1)] == target:
        chances[np.uint64(place - 1)] += chance
        return end
    moved = end
    while moved > place:
        targets[np.uint64(moved)] = targets[np.uint64(moved - 1)]
        chances[np.uint64(moved)] = chances[np.uint64(moved - 1)]
        moved -= 1
    targets[np.uint64(place)] = target
    chances[np.uint64(place)] = chance
    return end + 1
