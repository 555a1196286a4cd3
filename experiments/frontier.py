"""Compute the Pareto frontier of age cost against transmission rate.

Each point solves a constrained MDP: actions are free, but the share of transmitting slots is limited.
"""

import dataclasses
import warnings
from collections.abc import Sequence

import numpy as np

import oracle
from gossip_env import Network
from gossip_env.network.parameters import require_full_feedback
from gossip_env.support.arguments import real
from gossip_env.support.arrays import FloatArray

POINTS = 16  # The default number of rates. Each takes a constrained solve.
LOWEST_SHARE = 0.15  # The lowest default rate, as a share of the highest useful one. Ages soar towards 0.


def frontier(
    network: Network, sample_rate: float | None, rates: Sequence[float] | None, also: Sequence[float]
) -> FloatArray:
    """Rows of (rate, least age cost, share of time at the cap), by rising rate, shape (points, 3).

    Args:
        sample_rate: A limit on the share of sampling slots, if any.
        rates: The limits on the share of transmitting slots. By default they go up to where more
            transmissions no longer help.
        also: Further such limits.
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
