"""Two limits on how far gossip can carry news: one by the links' chances, and one by distance alone.

The lower bound's relaxation `Spread` uses both to limit the cost that a delivery can save.

A receiver has the *news* if it is fresh at the level in question. In a slot of gossip, which is one without a
transmission, each link passes its sender's news on with its own chance, independently of the others.
"""

from typing import Any

import numpy as np
from scipy import sparse
from scipy.optimize import linprog

from gossip_env.support.arrays import FloatArray

LEAST_CHANCE = 1e-30  # Takes the place of 0 under a logarithm. It is far below rounding.


def reach_chances(links: FloatArray, slots: int) -> FloatArray:
    """Upper bounds on the chance that news from j alone reaches i within u slots of gossip, `[u, i, j]`.

    This is the message passing of Karrer and Newman. It takes the routes into a receiver for independent.
    That is exact on a tree, and elsewhere can only raise the chance, as routes that share a link fail
    together.

    Args:
        links: The chance of each link, `[from, to]`.
        slots: u runs from 0 to one less than this.
    """
    receivers = len(links)
    senders, listeners = np.nonzero(links)
    count = len(senders)
    chance = links[senders, listeners][:, None]
    into = sparse.csr_array((np.ones(count), (listeners, np.arange(count))), (receivers, count))
    number = np.zeros(links.shape, dtype=np.int64)  # Links are numbered from 1, and 0 is no link.
    number[senders, listeners] = np.arange(1, count + 1)
    reverse = number[listeners, senders]

    # Chances for each [link, origin j]. They leave out any news that the sender had from the listener.
    not_the_origin = 1.0 * (senders[:, None] != np.arange(receivers))
    silent = np.ones((count, receivers))  # Nothing has passed over the link.
    unaware = not_the_origin  # The sender has no news.
    holding = 1 - not_the_origin  # The sender has news, which has not passed.
    reached = [np.eye(receivers)]
    for _ in range(slots - 1):
        silent = silent - chance * holding
        log_silent = np.log(np.maximum(silent, LEAST_CHANCE))
        log_unheard = into @ log_silent  # [i, j]: all links into i are silent.
        log_reverse_silent = np.pad(log_silent, ((1, 0), (0, 0)))[reverse]
        still_unaware = not_the_origin * np.exp(log_unheard[senders] - log_reverse_silent)
        holding = (1 - chance) * holding + unaware - still_unaware
        unaware = still_unaware
        reached.append(1 - (1 - reached[0]) * np.exp(log_unheard))
    return np.array(reached)


def least_unreached(hops: FloatArray, weights: FloatArray, deliveries: tuple[int, ...]) -> float:
    """A lower bound on the weight of the receivers that news cannot have reached, wherever it was delivered.

    News that is g slots of gossip old lies within a *ball*: the receivers at most g links from its origin.
    For any 0 ≤ φ ≤ weights, the weight outside all such balls is at least

        Σ φ − Σ_g deliveries[g] · (the most φ in any ball of radius g)

    Here φ is the portion of each receiver's weight that is counted. Counting less where balls are heavy can
    raise the bound.

    Args:
        hops: The fewest links from one receiver to another, `[from, to]`.
        weights: Each receiver's weight in the cost, shape (N,).
        deliveries: Entry g counts those that were made g slots of gossip ago. Entry 0 has had no gossip yet.
    """
    radii = np.flatnonzero(deliveries)
    if not len(radii) or not weights.any():
        return float(weights.sum())
    counts = np.array(deliveries)[radii]
    balls = [sparse.csr_array(1.0 * (hops <= radius)) for radius in radii]  # Each is [origin, member].
    phi = np.clip(_suggested_phi(balls, counts, weights), 0, weights)
    most_in_a_ball = [(ball @ phi).max() for ball in balls]
    return max(float(phi.sum() - counts @ most_in_a_ball), 0.0)


def _suggested_phi(balls: list[Any], counts: Any, weights: FloatArray) -> FloatArray:
    """The best φ, by a linear program in φ and, for each radius, the most φ in a ball.

    Any φ gives a true bound, so the solver's errors can only weaken it.
    """
    receivers = len(weights)
    unit = weights.max()
    most_of_its_radius = sparse.kron(sparse.eye_array(len(balls)), np.ones((receivers, 1)))
    excess: Any = sparse.hstack([sparse.vstack(balls), -most_of_its_radius])
    ranges = [*((0, weight) for weight in weights / unit), *[(0, None)] * len(balls)]
    loss = np.r_[-np.ones(receivers), counts]
    found = linprog(loss, excess, np.zeros(excess.shape[0]), bounds=ranges).x
    return np.zeros(receivers) if found is None else np.asarray(found[:receivers] * unit)
