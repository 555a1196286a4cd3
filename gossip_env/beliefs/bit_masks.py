"""Random bit masks for a bit-parallel particle filter.

A *word* is a uint64 in which each bit belongs to one of 64 particles. A mask says in which of them a random
event happens.
"""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from gossip_env.support.compiled import helper

Words = NDArray[np.uint64]

u: Any = np.uint64  # numba mixes signed and unsigned integers into floats, so casts are frequent.
ALL: Any = u(2**64 - 1)  # The word with every bit set.
ORDERS = 256  # Shuffles of the 64 bits. Eight bits of a draw choose one, and the table stays small.


@helper
def mixed(key: Any, counter: Any) -> Any:
    """A random word: the output of the generator SplitMix64 for this key and this counter."""
    z = u(key) + (u(counter) + u(1)) * u(0x9E3779B97F4A7C15)
    z = (z ^ (z >> u(30))) * u(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u(27))) * u(0x94D049BB133111EB)
    return z ^ (z >> u(31))


def _prefixes() -> Words:
    """Masks `[order, count]`, shape (ORDERS, 65), that set the first `count` bits of each shuffled order."""
    orders = mixed(np.zeros(1, u), np.arange(ORDERS * 64)).reshape(ORDERS, 64).argsort(axis=1)
    return np.pad(np.cumsum(u(1) << orders.astype(u), axis=1), ((0, 0), (1, 0)))


PREFIXES = _prefixes()


@helper
def some_bits(prefixes: Words, draw: Any, chance: float) -> Any:
    """A mask in which each bit is set with this chance, from `PREFIXES` and a random word `draw`.

    The number of set bits is 64 · chance, rounded up or down at random. As in stratified sampling, that has
    less variance than 64 independent draws.
    """
    count = min(int(64 * chance + float(draw >> u(32)) / 2**32), 64)
    bits = prefixes[draw & u(ORDERS - 1), u(count)]
    turn = (draw >> u(8)) & u(63)  # A random rotation gives every bit the same chance.
    return (bits << turn) | (bits >> ((u(64) - turn) & u(63)))


def _count_bits(_: Any, word: Any) -> Any:
    return types.int64(word), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


# The number of set bits in a word (popcount). Only compiled code can call it.
count_bits: Any = intrinsic(_count_bits)
