"""The least age cost at each transmission rate."""

import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np

import oracle
from gossip_env import Network
from gossip_env.network.parameters import require_full_feedback
from gossip_env.support.arguments import real
from gossip_env.support.arrays import FloatArray

POINTS, LOWEST_SHARE = 16, 0.15


def frontier(
    network: Network, sample_rate: float | None, rates: Sequence[float] | None, also: Sequence[float]
) -> FloatArray:
    """Rows of (rate, least age cost, share of time at the cap), at `rates` and `also`, by rising rate.

    By default the rates go up to where more transmissions no longer help.
    """
    require_full_feedback(network, "the frontier")
    free = dataclasses.replace(network, c_tx=0, c_s=0)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # The rows show the cap, and no policy is handed on.
        if rates is None:
            most = max(oracle.solve_constrained(free, None, sample_rate).transmit_rate, 0.01)
            rates = [*np.geomspace(LOWEST_SHARE * most, most, POINTS), min(1.1 * most, 1)]
        wanted = sorted({real("rates", rate, 0, 1) for rate in rates} | {min(rate, 1) for rate in also})
        if not wanted:
            raise ValueError("rates must hold at least one rate")
        found = [oracle.solve_constrained(free, rate, sample_rate) for rate in wanted]
    return np.array(
        [(rate, best.average_cost, best.cap_mass) for rate, best in zip(wanted, found, strict=True)]
    )
