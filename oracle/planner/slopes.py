"""What one level costs, by which its weights are scaled."""

import numpy as np

from gossip_env.network.costs import cost_table
from gossip_env.network.parameters import Network
from gossip_env.support.arrays import FloatArray

LOOKAHEAD = 0.4 * 0.6 ** np.arange(40)  # A level lives on through later ones, at whose slopes it pays.


def slopes_of(network: Network, top: int) -> FloatArray:
    """The coming rise of the receivers' mean penalty, at levels 0 to `top`, uncapped."""
    costs = cost_table(network.weights, network.penalty, network.receivers, top + len(LOOKAHEAD))
    curves = costs.curves[:, np.minimum(np.arange(top + len(LOOKAHEAD)), costs.curves.shape[1] - 1)]
    shares = np.bincount(costs.curve_of, costs.weights + 1e-300, len(curves))
    rises = np.diff(shares @ curves / shares.sum())
    ahead = np.lib.stride_tricks.sliding_window_view(rises, len(LOOKAHEAD)) @ LOOKAHEAD
    return np.pad(ahead, (1, 0))
