"""How fast the receivers' penalty rises at each age. The planner scales its features by that.

With f the receivers' mean penalty, by their weights and without the cap,

    slope(k) = Σ_{d ≥ 0} LOOKAHEAD[d] · (f(k + d) − f(k + d − 1)),    slope(0) = 0

A receiver of age k goes on ageing until news reaches it, so the later rises count too, such as a deadline's.
"""

import numpy as np

from gossip_env.network.costs import cost_table
from gossip_env.network.parameters import Network
from gossip_env.support.arrays import FloatArray

LOOKAHEAD = 0.4 * 0.6 ** np.arange(40)  # Geometric, with the sum 1, so that a linear penalty keeps its slope.
TINY = 1e-300  # Added to the receivers' weights, so that they have shares even if all are 0.


def slopes_of(network: Network, top: int) -> FloatArray:
    """slope(k) for k from 0 to `top`, shape (top + 1,)."""
    costs = cost_table(network.weights, network.penalty, network.receivers, top + len(LOOKAHEAD))
    curves = costs.curves[:, np.minimum(np.arange(top + len(LOOKAHEAD)), costs.curves.shape[1] - 1)]
    shares = np.bincount(costs.curve_of, costs.weights + TINY, len(curves))
    rises = np.diff(shares @ curves / shares.sum())
    ahead = np.lib.stride_tricks.sliding_window_view(rises, len(LOOKAHEAD)) @ LOOKAHEAD
    return np.pad(ahead, (1, 0))
