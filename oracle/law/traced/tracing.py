"""Numbers that record what is done with them, so that any Python function can be *traced*.

A trace is a list of instructions on numbered *registers*. Wherever the function's course depends on a traced
number, as in an `if` or an index into a list, the trace gets a *guard*: that this register has this value. So
a trace holds for every input that passes its guards. To guard a number's own value is to *pin* it. That is
always right, so it serves for every operation that has no instruction.
"""

import dis
import math
import operator
from collections.abc import Callable
from itertools import pairwise
from types import CodeType
from typing import Any, NamedTuple

import numpy as np

GUARD, ADD, SUBTRACT, MULTIPLY, DIVIDE, FLOOR_DIVIDE, MODULO, POWER, LESS, EQUAL, END = range(11)
EXACT = 2.0**53  # Registers are floats, which hold every whole number below this.
PLAIN_NUMBERS = (int, float, bool, np.int64, np.float64)  # Their arithmetic is that of the registers.


class Instruction(NamedTuple):
    """`result` ← `left` (operation) `right`, all registers. A guard says that `left` equals `right`."""

    operation: int
    left: int
    right: int
    result: int


class Registers:
    """One register for each input, constant and expression, which all traces of a function share.

    Attributes:
        values: Each constant's value, and 0 for the others. The inputs come first.
    """

    def __init__(self, inputs: int) -> None:
        self.values = [0.0] * inputs
        self._number_of: dict[Any, int] = {}

    def of_constant(self, value: float) -> int:
        return self._register(value, value)

    def of_expression(self, operation: int, left: int, right: int) -> int:
        return self._register((operation, left, right), 0.0)

    def _register(self, key: Any, value: float) -> int:
        register = self._number_of.setdefault(key, len(self.values))
        if register == len(self.values):
            self.values.append(value)
        return register


class Trace:
    """The instructions of one run, none of them twice. It records until `close` is called."""

    def __init__(self, registers: Registers) -> None:
        self.instructions: list[Instruction] = []
        self._registers = registers
        self._computed: set[int] = set()
        self._pinned: set[int] = set()
        self._is_open = True

    def close(self) -> None:
        """From now on its numbers act as constants, in case the function has kept any."""
        self._is_open = False

    def varies(self, register: int) -> bool:
        """Whether the register may have other values in other runs that pass the guards so far."""
        return self._is_open and register not in self._pinned

    def register_of(self, number: Any) -> int | None:
        """The register of a traced or a plain number. None for anything that no register can hold."""
        if type(number) is Traced:
            if number.trace is self and self.varies(number.register):
                return number.register
            number = number.value
        if type(number) in PLAIN_NUMBERS and (abs(number) < EXACT or abs(number) == math.inf):
            return self._registers.of_constant(float(number))
        return None

    def compute(self, operation: int, left: int, right: int) -> int:
        """Record an operation on two registers, and return that of its result."""
        result = self._registers.of_expression(operation, left, right)
        if result not in self._computed:
            self._computed.add(result)
            self.instructions.append(Instruction(operation, left, right, result))
        return result

    def guard(self, register: int, value: float) -> None:
        """Record that what follows holds only if the register has this value."""
        if self.varies(register):
            self._pinned.add(register)
            self.instructions.append(
                Instruction(GUARD, register, self._registers.of_constant(float(value)), 0)
            )


class Traced:
    """Stands for the number `value`, which is in `register`. Its operators are added below."""

    __slots__ = ("register", "trace", "value")
    __array_priority__ = 1_000  # So that NumPy's scalars leave their arithmetic with it to us.

    def __init__(self, value: Any, trace: Trace, register: int) -> None:
        self.value = value
        self.trace = trace
        self.register = register

    @property  # type: ignore[misc]
    def __class__(self) -> type:
        """What `isinstance` sees."""
        return type(self.value)

    def __getattr__(self, name: str) -> Any:
        getattr(self.value, name)  # NumPy probes for attributes that are missing, which needs no guard.
        return getattr(pinned(self), name)

    def __bool__(self) -> bool:
        return not _compare(EQUAL, operator.eq, self, 0)

    def __neg__(self) -> Any:
        return _calculate(SUBTRACT, operator.sub, 0, self)

    def __abs__(self) -> Any:
        return -self if _compare(LESS, operator.lt, self, 0) else self

    def __array__(self, dtype: Any = None, copy: Any = None) -> Any:
        return np.array(pinned(self), dtype)


def sees_identity(code: CodeType) -> bool:
    """Whether the code uses `is`, `id` or `type`, which no object can record. `is None` is safe."""
    for before, instruction in pairwise(dis.get_instructions(code)):
        is_singleton = before.opname == "LOAD_CONST" and type(before.argval) in (bool, type(None))
        if instruction.opname == "IS_OP" and not is_singleton:
            return True
        if instruction.opname == "LOAD_GLOBAL" and instruction.argval in ("id", "type"):
            return True
    return any(sees_identity(inner) for inner in code.co_consts if isinstance(inner, CodeType))


def pinned(anything: Any) -> Any:
    """The plain value of a traced number, which its trace then guards. Anything else is returned as it is."""
    if type(anything) is not Traced:
        return anything
    anything.trace.guard(anything.register, anything.value)
    return anything.value


def plain(anything: Any) -> Any:
    """The same with no guard, for a value that the traced function does not get to see."""
    return anything.value if type(anything) is Traced else anything


def _calculate(operation: int, function: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    """`function` of two operands. The result is traced if it varies, and an instruction can compute it."""
    if type(left) is Traced and left.trace.varies(left.register):
        trace = left.trace
    elif type(right) is Traced and right.trace.varies(right.register):
        trace = right.trace
    else:
        return function(plain(left), plain(right))
    left_register = trace.register_of(left)
    right_register = trace.register_of(right)
    if left_register is not None and right_register is not None:
        try:
            value = function(plain(left), plain(right))
        except ArithmeticError:  # It is raised again below, behind guards, as the caller may catch it.
            pass
        else:
            return Traced(value, trace, trace.compute(operation, left_register, right_register))
    return function(pinned(left), pinned(right))


def _compare(operation: int, function: Callable[[Any, Any], Any], left: Any, right: Any) -> Any:
    return pinned(_calculate(operation, function, left, right))


def _add_arithmetic(name: str, operation: int) -> None:
    function = getattr(operator, name)
    setattr(Traced, f"__{name}__", lambda self, other: _calculate(operation, function, self, other))
    setattr(Traced, f"__r{name}__", lambda self, other: _calculate(operation, function, other, self))


def _add_pinning(name: str, function: Callable[..., Any], reflected: bool = False) -> None:
    setattr(Traced, f"__{name}__", lambda *operands: function(*map(pinned, operands)))
    if reflected:
        setattr(Traced, f"__r{name}__", lambda self, other: function(pinned(other), pinned(self)))


def _add_comparison(name: str, operation: int, swapped: bool = False, negated: bool = False) -> None:
    """Each comparison is `<` or `==`, perhaps with its operands swapped, and perhaps negated."""
    function = getattr(operator, name)
    basic = operator.lt if operation == LESS else operator.eq

    def compare(self: Traced, other: Any) -> Any:
        if self.trace.register_of(other) is None:
            return function(pinned(self), pinned(other))
        left, right = (other, self) if swapped else (self, other)
        return _compare(operation, basic, left, right) != negated

    setattr(Traced, f"__{name}__", compare)


_add_arithmetic("add", ADD)
_add_arithmetic("sub", SUBTRACT)
_add_arithmetic("mul", MULTIPLY)
_add_arithmetic("truediv", DIVIDE)
_add_arithmetic("floordiv", FLOOR_DIVIDE)
_add_arithmetic("mod", MODULO)
_add_arithmetic("pow", POWER)

_add_comparison("lt", LESS)
_add_comparison("gt", LESS, swapped=True)
_add_comparison("ge", LESS, negated=True)
_add_comparison("le", LESS, swapped=True, negated=True)
_add_comparison("eq", EQUAL)
_add_comparison("ne", EQUAL, negated=True)

for _function in (int, float, complex, str, repr, format, hash, round, math.floor, math.ceil, math.trunc):
    _add_pinning(_function.__name__, _function)
for _unary in (operator.index, operator.pos, operator.invert):
    _add_pinning(_unary.__name__, _unary)
for _binary in (divmod, operator.lshift, operator.rshift, operator.and_, operator.or_, operator.xor):
    _add_pinning(_binary.__name__.rstrip("_"), _binary, reflected=True)
