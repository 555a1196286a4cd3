"""List a model with a traced program, which grows at each state that it does not yet cover."""

from typing import Any

import numpy as np

from gossip_env.models.base import State
from gossip_env.models.codes import Codes
from gossip_env.models.definition import Definition
from oracle.law.agreement import agrees_with_python
from oracle.law.limits import fits
from oracle.law.model_key import code_of
from oracle.law.search import Found, Room
from oracle.law.traced.machine import PAUSED, Ranges, find_states, write_rows
from oracle.law.traced.program import UNTRACED, Program, Untraceable
from oracle.law.traced.tracing import EXACT, sees_identity

FEWEST_COMBINATIONS = 10_000  # With fewer, Python is done before the kernels have loaded.
MOST_COMBINATIONS = 2**30  # The search has an array with an entry for each.
COMBINATION_BYTES = 4
STATE_BYTES = 150  # With a few variables and actions: a state's row in the listing, and the solver's vectors.
TRANSITION_BYTES = 12  # Its target and its chance.
TRANSITIONS_PER_LOOK = 1_000_000  # Between looks at the size, the memory and the progress bar.
FREE_TRACES = 200  # The first states nearly all need one.
STATES_PER_TRACE = 30  # A trace costs what Python takes for some ten states. After the free ones it must pay.


def traced_search(definition: Definition, room: Room) -> tuple[Found, list[State]]:
    """The same as `python_search`, and the states that were traced. They run every line that any state does.

    Raises `Untraceable` if the shortcut would not pay, or does not give what Python gives.
    """
    ranges = _ranges(definition)
    if any(map(sees_identity, code_of(definition.model))):
        raise Untraceable("it could tell a traced number from a plain one")
    program = Program(definition)
    position_of = np.zeros(ranges.combinations, dtype=np.int32)  # At first, 1 for each rank that is found.
    ranks, transitions = _reachable(definition, program, ranges, position_of, room)
    position_of[ranks] = np.arange(len(ranks), dtype=np.int32)
    found = _written(definition, program, ranges, ranks, position_of, transitions)
    if not np.isfinite(found.costs).all():
        raise Untraceable("a cost is not finite")
    traced = position_of[Codes(definition.variables.values()).of(np.array(program.traced)) - ranges.origin]
    if not agrees_with_python(definition, found, traced.tolist()):
        raise Untraceable("Python gives something else")
    return found, program.traced


def _ranges(definition: Definition) -> Ranges:
    variables = definition.variables.values()
    codes = Codes(variables)
    is_exact = all(values[-1] < EXACT for values in variables)
    is_sized = FEWEST_COMBINATIONS <= codes.count <= MOST_COMBINATIONS
    if not (is_exact and is_sized and fits(codes.count * COMBINATION_BYTES)):
        raise Untraceable("the variables have too few or too many combinations")
    return Ranges(
        first=np.array([values[0] for values in variables]),
        spacing=np.array([values.step if len(values) > 1 else 1 for values in variables]),
        size=np.array([len(values) for values in variables]),
        origin=int(codes.of(np.array([definition.start]))[0]),
        combinations=codes.count,
    )


def _reachable(
    definition: Definition, program: Program, ranges: Ranges, is_found: Any, room: Room
) -> tuple[Any, int]:
    """The rising ranks of all states that can be reached, and at least the number of their transitions."""
    queue = np.zeros(ranges.combinations, dtype=np.int32)  # Only the part that is written takes memory.
    is_found[0] = 1
    counts = np.array([0, 1, 0])
    _trace(definition, program, definition.start)
    arrays = program.arrays()
    while True:
        pause = counts[2] + TRANSITIONS_PER_LOOK
        reason = find_states(arrays, ranges, len(definition.actions), queue, is_found, counts, pause)
        done, found, transitions = counts.tolist()
        room(found, transitions, found * STATE_BYTES + transitions * TRANSITION_BYTES)
        if reason == PAUSED:
            if done == found:
                return np.sort(queue[:found]), transitions
            continue
        state = tuple(int(value) for value in arrays.registers[: len(definition.variables)])
        if reason != UNTRACED:
            definition.slots(state)  # If the model has made a mistake, this names it.
            raise Untraceable("a number is beyond the registers")
        if len(program.traced) > FREE_TRACES + done / STATES_PER_TRACE:
            raise Untraceable("too few states share a trace")
        _trace(definition, program, state)
        arrays = program.arrays()


def _trace(definition: Definition, program: Program, state: State) -> None:
    # Python goes first. It names any mistake, and a cache in the model is then filled with plain numbers.
    definition.slots(state)
    program.add(state)


def _written(
    definition: Definition, program: Program, ranges: Ranges, ranks: Any, position_of: Any, transitions: int
) -> Found:
    from scipy.sparse import csr_array

    count = len(ranks)
    actions = len(definition.actions)
    states = np.empty((count, len(definition.variables)), dtype=np.int64)
    allowed = np.empty((count, actions), dtype=bool)
    costs = np.empty((count, actions))
    starts = np.zeros(count * actions + 1, dtype=np.int32)
    targets = np.empty(transitions, dtype=np.int32)
    chances = np.empty(transitions)
    write_rows(program.arrays(), ranges, ranks, position_of, states, allowed, costs, starts, targets, chances)
    matrix = csr_array((chances[: starts[-1]], targets[: starts[-1]], starts), shape=(count * actions, count))
    matrix.has_canonical_format = True
    return Found(states, allowed, costs, matrix)
