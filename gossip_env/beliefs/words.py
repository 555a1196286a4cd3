"""Words of 64 bits, in which each bit is one simulated copy of a network."""

from typing import Any

import numpy as np
from numba import types
from numba.extending import intrinsic
from numpy.typing import NDArray

from gossip_env.support.compiled import helper

Words = NDArray[np.uint64]

u: Any = np.uint64
ALL: Any = u(2**64 - 1)
ORDERS = 256


@helper
def mixed(key: Any, counter: Any) -> Any:
    """SplitMix64's hash, as in the dynamics."""
    z = u(key) + (u(counter) + u(1)) * u(0x9E3779B97F4A7C15)
    z = (z ^ (z >> u(30))) * u(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> u(27))) * u(0x94D049BB133111EB)
    return z ^ (z >> u(31))


def _prefixes() -> Words:
    """`[order, count]`: the first so many bits in some shuffled orders."""
    orders = mixed(np.zeros(1, u), np.arange(ORDERS * 64)).reshape(ORDERS, 64).argsort(axis=1)
    return np.pad(np.cumsum(u(1) << orders.astype(u), axis=1), ((0, 0), (1, 0)))


PREFIXES = _prefixes()


@helper
def some_bits(prefixes: Words, draw: Any, chance: float) -> Any:
    """Each bit is set with this chance. They are 64 · chance in number, rounded at random: less noise."""
    count = min(int(64 * chance + float(draw >> u(32)) / 2**32), 64)
    bits, turn = prefixes[draw & u(ORDERS - 1), u(count)], (draw >> u(8)) & u(63)
    return (bits << turn) | (bits >> ((u(64) - turn) & u(63)))


def _count_bits(_: Any, word: Any) -> Any:
    return types.int64(word), lambda _, builder, __, arguments: builder.ctpop(arguments[0])


count_bits: Any = intrinsic(_count_bits)  # For kernels only.
