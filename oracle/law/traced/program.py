"""Join traces of a model into one branching program, which gives a state's masks and outcomes.

One trace covers all of a state's actions and draws. Two traces are the same up to the first guard in which
they differ, so together they form a tree. Each path through it ends in a *leaf*: the outcomes, with chances
that are constant, and with costs and next states that are in registers.
"""

from array import array
from typing import Any, NamedTuple

import numpy as np

from gossip_env.models.base import State
from gossip_env.models.definition import Definition
from gossip_env.models.draws import ScriptedDraws
from gossip_env.support.arrays import FloatArray
from oracle.law.traced.tracing import END, GUARD, Instruction, Registers, Trace, Traced, plain

UNTRACED = -1  # In place of an address, where no trace has gone yet.


class Untraceable(Exception):
    """The shortcut is of no use for this model, which is then listed in Python."""


class ProgramArrays(NamedTuple):
    """A `Program` for the kernels. With A actions, leaf l has the slots l · A to l · A + A − 1.

    Attributes:
        code: Each instruction, shape (addresses, 4). A guard's `result` is the address at which to go on if
            it fails, and an `END`'s `left` is its leaf.
        registers: Their values, which a run overwrites but for the constants.
        slots: Whether the action is allowed, its first outcome and one past its last. Shape (leaves · A, 3).
        outcomes: The registers of the cost and of the next state, shape (outcomes, 1 + variables).
        chances: Shape (outcomes,).
    """

    code: Any
    registers: FloatArray
    slots: Any
    outcomes: Any
    chances: FloatArray


class Program:
    """It starts empty, and grows by `add`.

    Attributes:
        traced: For each leaf, the state that was traced.
    """

    def __init__(self, definition: Definition) -> None:
        self.traced: list[State] = []
        self._definition = definition
        self._registers = Registers(len(definition.variables))
        self._code = array("i")
        self._slots = array("i")
        self._outcomes = array("i")
        self._chances = array("d")

    def arrays(self) -> ProgramArrays:
        return ProgramArrays(
            np.array(self._code).reshape(-1, 4),
            np.array(self._registers.values),
            np.array(self._slots).reshape(-1, 3),
            np.array(self._outcomes).reshape(-1, 1 + len(self._definition.variables)),
            np.array(self._chances),
        )

    def add(self, state: State) -> None:
        """Trace a state that the program does not cover. Raises `Untraceable`."""
        trace = Trace(self._registers)
        try:
            self._add_leaf(tuple(Traced(value, trace, place) for place, value in enumerate(state)), trace)
        except Exception as error:  # A user's code may raise anything, when it is given traced numbers.
            raise Untraceable(f"tracing raised {error!r}") from error
        finally:
            trace.close()
        self._graft([*trace.instructions, Instruction(END, len(self.traced), 0, 0)])
        self.traced.append(state)

    def _add_leaf(self, state: Any, trace: Trace) -> None:
        idle = self._add_outcomes(state, 0, trace)
        self._slots.extend((True, *idle))
        for action in range(1, len(self._definition.actions)):
            is_allowed = bool(self._definition.model.allowed(state, action))
            outcomes = self._add_outcomes(state, action, trace) if is_allowed else idle
            self._slots.extend((is_allowed, *outcomes))

    def _add_outcomes(self, state: Any, action: int, trace: Trace) -> tuple[int, int]:
        """Go through a slot's draws. Returns its first outcome's number, and one past its last's."""
        chance_of: dict[tuple[Any, ...], float] = {}
        state_of: dict[tuple[Any, ...], list[int]] = {}
        rng = ScriptedDraws()
        while True:
            following, cost = self._definition.model.step(state, action, rng)
            if len(following) != len(state):
                raise ValueError("the next state has another length")
            registers: tuple[Any, ...] = tuple(trace.register_of(number) for number in (cost, *following))
            chance_of[registers] = chance_of.get(registers, 0.0) + rng.chance
            state_of[registers] = [plain(value) for value in following]
            if not rng.next_script():
                break
        first = len(self._chances)
        for registers in sorted(chance_of, key=state_of.__getitem__):  # Rows then need little sorting.
            self._outcomes.extend(registers)  # It raises TypeError for a number that has no register.
            self._chances.append(chance_of[registers])
        return first, len(self._chances)

    def _graft(self, instructions: list[Instruction]) -> None:
        """Follow the tree as far as it agrees with the instructions, and append the rest as a branch."""
        code = self._code
        shared = 0
        address = 0
        while code:
            known = Instruction(*code[4 * address : 4 * address + 4])
            new = instructions[shared]
            if known[:3] == new[:3]:
                shared += 1
                address += 1
            elif (known.operation, known.left) != (GUARD, new.left) or new.operation != GUARD:
                raise Untraceable("two traces part where there is no guard")
            elif known.result != UNTRACED:
                address = known.result
            else:
                code[4 * address + 3] = len(code) // 4
                break
        for new in instructions[shared:]:
            code.extend(new._replace(result=UNTRACED) if new.operation == GUARD else new)
