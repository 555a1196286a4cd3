"""The kernels for the quadratic term zᵀ A z in the value of a belief, and for its expectation after a slot.

z consists of *blocks*, and a last entry 1. A block encodes a number by *ramps*, each of which rises linearly
from 0 to 1 between two knots. Block 0 encodes v_tx, block 1 the expected least lag, and the others the
receivers' expected lags.

A belief is given as an array `lags` (2, N + 1), with a column for each receiver and a last one for the least
lag. Its row 0 holds the expected lag, and row 1 the chance that the age is at the cap `top`.
"""

from typing import NamedTuple

import numpy as np

from gossip_env.beliefs.particles import ParticleModel
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

u = np.uint64  # Unsigned indices spare numba's check for negative ones.


class Ramps(NamedTuple):
    """What defines z.

    Attributes:
        knots: Ramp r of a block rises from 0 to 1 between `knots[block, r]` and `knots[block, r + 1]`.
        blocks: The block of each receiver.
        shares: The factor on each receiver's ramps, in its block.
    """

    knots: FloatArray
    blocks: IntArray
    shares: FloatArray


@helper
def _add_ramps(ramps: Ramps, block: int, point: float, times: float, z: FloatArray) -> None:
    """Add `times` the ramps of the number `point` to a block of z."""
    count = ramps.knots.shape[1] - 1
    for r in range(count):
        low = ramps.knots[block, r]
        high = ramps.knots[block, r + 1]
        if point <= low:
            break
        z[block * count + r] += times * min((point - low) / (high - low), 1.0)


@helper
def _next_lag(lag: float, at_top: float, v_tx: int, next_v_tx: int, change: int, top: int) -> float:
    """An expected lag after the source's `change` (0 or 1) and v_tx's move. Ages at `top` do not grow."""
    return lag + v_tx - next_v_tx + (change * (1 - at_top) if v_tx < top else 0.0)


@helper
def fill_z(
    ramps: Ramps, lags: FloatArray, v_tx: int, next_v_tx: int, change: int, top: int, z: FloatArray
) -> None:
    """Fill z for these `lags`, after the source's `change` (0 or 1) and v_tx's move to `next_v_tx`."""
    receivers = len(ramps.blocks)
    for a in range(len(z)):
        z[a] = a == len(z) - 1
    _add_ramps(ramps, 0, next_v_tx, 1.0, z)
    for i in range(receivers + 1):
        lag = _next_lag(lags[0, i], lags[1, i], v_tx, next_v_tx, change, top)
        block = ramps.blocks[i] if i < receivers else 1
        share = ramps.shares[i] if i < receivers else 1.0
        _add_ramps(ramps, block, lag, share, z)


@helper
def _quadratic_form(matrix: FloatArray, z: FloatArray, product: FloatArray) -> float:
    """Return zᵀ A z, and leave A z in `product`. It skips the entries of z that are 0, as most are."""
    for b in range(u(len(z))):
        product[b] = 0.0
    for a in range(u(len(z))):
        for b in range(u(len(z)) if z[a] else u(0)):
            product[b] += z[a] * matrix[a, b]
    return dot(z, product)


@helper
def dot(left: FloatArray, right: FloatArray) -> float:
    total = 0.0
    for a in range(u(len(left))):
        total += left[a] * right[a]
    return total


@kernel(fastmath=True, nogil=True, allocates=False)
def add_quadratic(
    model: ParticleModel,
    ramps: Ramps,
    matrix: FloatArray,
    v_tx: int,
    lags: FloatArray,
    gossiped_lags: FloatArray,
    work: FloatArray,
    ahead: FloatArray,
) -> float:
    """Add the expectation of zᵀ A z after each action to `ahead` (N + 2,), and return its present value.

    `matrix` is A, `gossiped_lags` are the lags after gossip, and `work` is scratch space. Action 0 idles, i
    transmits to receiver i, and N + 1 samples. A transmission moves z by a `shift` d in two blocks, and

        (z + d)ᵀ A (z + d) = zᵀ A z + 2 dᵀ A z + dᵀ A d
    """
    z = work[0]
    a_z = work[1]
    shift = work[2]
    spare = work[3]
    receivers = len(model.delivery)
    top = model.top
    for change in range(2):
        chance = model.alpha if change else 1 - model.alpha
        next_v_tx = min(v_tx + change, top) * model.samples
        fill_z(ramps, gossiped_lags, v_tx, next_v_tx, change, top, z)
        ahead[0] += chance * _quadratic_form(matrix, z, a_z)
        fill_z(ramps, gossiped_lags, v_tx, 0, change, top, z)
        ahead[receivers + 1] += chance * _quadratic_form(matrix, z, a_z)

        fill_z(ramps, lags, v_tx, next_v_tx, change, top, z)
        as_is = _quadratic_form(matrix, z, a_z)
        for i in range(receivers):
            # With the chance `seen`, its expected lag and the least one shrink to the share `kept`.
            # An arrival that is heard of makes them 0. Without feedback they always shrink, by its chance.
            seen = model.delivery[i] if model.hears_deliveries else 1.0
            kept = 0.0 if model.hears_deliveries else 1 - model.delivery[i]
            for a in range(len(shift)):
                shift[a] = 0.0
            for node, block, share in ((i, ramps.blocks[i], ramps.shares[i]), (receivers, 1, 1.0)):
                lag = lags[0, node]
                at_top = lags[1, node]
                served = _next_lag(kept * lag, kept * at_top, v_tx, next_v_tx, change, top)
                unserved = _next_lag(lag, at_top, v_tx, next_v_tx, change, top)
                _add_ramps(ramps, block, served, share, shift)
                _add_ramps(ramps, block, unserved, -share, shift)
            difference = 2 * dot(shift, a_z) + _quadratic_form(matrix, shift, spare)
            ahead[1 + i] += chance * (as_is + seen * difference)
    fill_z(ramps, lags, v_tx, v_tx, 0, top, z)
    return _quadratic_form(matrix, z, a_z)
