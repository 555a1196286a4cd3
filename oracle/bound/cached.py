"""A cost that no policy beats. The manual's "Why the bound holds" gives the argument."""

import numpy as np

from gossip_env import Network
from gossip_env.network.parameters import with_full_feedback
from gossip_env.support.progress import progress
from oracle.cache import Arrays, file_name, remembered


def relaxed_bound(network: Network, progress_bar: bool = True) -> float:
    """A proven lower bound on the network's optimal cost, from the best relaxation. It is kept on disk."""
    return float(remembered(bound_file(network), lambda: bound_arrays(network, progress_bar))["bound"])


def bound_file(network: Network) -> str:
    """The name under which the bound is kept. Direct feedback shares that of full feedback."""
    return file_name("bound-none" if network.feedback == "none" else "bound", network)


def bound_arrays(network: Network, progress_bar: bool = True) -> Arrays:
    """Compute the bound afresh, as the arrays of its file."""
    from threadpoolctl import threadpool_limits

    from oracle.bound.relaxing import best_bound, blind_bound

    seeing = with_full_feedback(network)
    known = relaxed_bound(seeing, progress_bar) if network.feedback == "none" else None
    with progress("proving a lower bound", None, progress_bar) as advance, threadpool_limits(1, "blas"):
        bound = best_bound(seeing, advance) if known is None else max(known, blind_bound(seeing, advance))
    return {"bound": np.array(bound)}
