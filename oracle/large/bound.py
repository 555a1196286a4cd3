"""A cost that no policy beats. The manual's page on yardsticks gives the argument."""

import numpy as np

from gossip_env import Network
from gossip_env.support.progress import progress
from oracle.large.cache import Arrays, file_name, remembered


def relaxed_bound(network: Network, progress_bar: bool = True) -> float:
    """That of the best relaxation, for full feedback. It is kept on disk."""
    return float(remembered(bound_file(network), lambda: bound_arrays(network, progress_bar))["bound"])


def bound_file(network: Network) -> str:
    return file_name("bound", network)


def bound_arrays(network: Network, progress_bar: bool = True) -> Arrays:
    """Compute it afresh."""
    from threadpoolctl import threadpool_limits

    from oracle.large.relaxations.relaxing import best_bound

    with progress("proving a lower bound", None, progress_bar) as advance, threadpool_limits(1, "blas"):
        return {"bound": np.array(best_bound(network, advance))}
