"""A sufficient statistic for the belief about two receivers' ages: four means, with linear dynamics.

    x = (v_tx, E[m] − v_tx, E[v_1 − m], E[v_2 − m]),    m = min(v_1, v_2)

This holds for a linear penalty, as long as no age meets the cap. Given the action and the *outcome*, which is
what the transmitter observes of the slot, x' = M x + c, and M has no negative entry. A slot's expected cost
is linear in x too. So each policy's cost is linear and increasing in x, and the optimum's is concave and
increasing.
"""

from itertools import product
from typing import NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.network.costs import distinct_penalties
from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import FloatArray, IntArray

V_TX = 0  # The index of v_tx in x.
LEAST = 1  # That of E[m] − v_tx.
OWN = 2  # That of E[v_1 − m]. The second receiver's follows it.
SIZE = 4  # The length of x.
OUTCOMES = 4  # The source changes or not, and an arrival is acknowledged or not.


class Means(NamedTuple):
    """The dynamics and costs of x. An outcome is numbered 2 · change + arrival.

    Attributes:
        chances, matrices, offsets: For each `[action, outcome]`, its probability, M and c.
        rises, action_costs: A slot's expected cost is rises · x + action_costs[action].
    """

    chances: FloatArray
    matrices: FloatArray
    offsets: FloatArray
    rises: FloatArray
    action_costs: FloatArray

    def following(self, points: FloatArray) -> FloatArray:
        """The next x of `points` (n, 4), shape (n, actions, outcomes, 4)."""
        return np.asarray(np.tensordot(points, self.matrices, (1, 3)) + self.offsets)


def has_four_means(network: Network) -> bool:
    """Whether x is a sufficient statistic for this network."""
    return network.receivers <= 2 and set(distinct_penalties(network.penalty)) == {"linear"}


def means_of(network: Network) -> Means:
    actions = len(network.action_costs)
    costs = costs_of(network)
    chances = np.zeros((actions, OUTCOMES))
    offsets = np.zeros((actions, OUTCOMES, SIZE))
    matrices = np.zeros((actions, OUTCOMES, SIZE, SIZE))
    for action, change, arrival in product(range(actions), (0, 1), (0, 1)):
        place = (action, 2 * change + arrival)
        sends = 0 < action <= network.receivers
        p = network.delivery[action - 1] if sends else 0.0
        seen = p if network.feedback == "direct" else 0.0
        chances[place] = (network.alpha if change else 1 - network.alpha) * (seen if arrival else 1 - seen)
        arrived = arrival if network.feedback == "direct" else p
        matrices[place] = _transmission(action - 1, arrived) if sends else _gossip(network)
        is_renewed = action > network.receivers or not network.samples
        if is_renewed:
            matrices[place][[LEAST, V_TX], V_TX] = 1, 0
        offsets[place][LEAST if is_renewed else V_TX] = change

    own = np.pad(costs.each(1) - costs.each(0), (0, 2 - network.receivers))
    rises = np.r_[own.sum(), own.sum(), own]
    matrices[..., rises == 0, :] = offsets[..., rises == 0] = 0  # What costs nothing may grow without end.
    return Means(chances, matrices, offsets, rises, network.action_costs + costs.each(0).sum())


def _transmission(receiver: int, chance: float) -> FloatArray:
    """M for a transmission to `receiver`, 0 or 1, that has arrived with this probability."""
    matrix = np.eye(SIZE)
    matrix[LEAST, LEAST] = matrix[OWN + receiver, OWN + receiver] = 1 - chance
    matrix[OWN + 1 - receiver, LEAST] = chance
    return matrix


def _gossip(network: Network) -> FloatArray:
    """M for a slot of gossip, in which a receiver that hears the other drops to the age m."""
    return np.diag(np.r_[1, 1, 1 - np.pad(network.links.sum(axis=0), (0, 2 - network.receivers))])


def point_of(states: IntArray) -> FloatArray:
    """The x of known states (n, 1 + N), shape (n, 4)."""
    least = states[:, 1:].min(axis=1)
    parts = states[:, 0], least - states[:, 0], states[:, 1] - least, states[:, -1] - least
    return np.column_stack(parts).astype(np.float64)
