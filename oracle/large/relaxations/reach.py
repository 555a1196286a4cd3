"""How soon gossip can carry news from one receiver to another."""

import numpy as np
from scipy import sparse

from gossip_env.support.arrays import FloatArray


def reach_chances(links: FloatArray, slots: int) -> FloatArray:
    """Upper bounds on the chance that news from j alone reaches i within u slots of gossip, `[u, i, j]`.

    This is the message passing of Karrer and Newman. It takes the routes into a receiver for independent.
    That is exact on a tree, and elsewhere can only raise the chance, as routes that share a link fail
    together.
    """
    senders, listeners = np.nonzero(links)
    count, chance = len(senders), links[senders, listeners][:, None]
    number = sparse.csr_array((np.arange(1, count + 1), (senders, listeners)), links.shape).toarray()
    into = sparse.csr_array((np.ones(count), (listeners, np.arange(count))), (len(links), count))
    # For each link and origin: nothing has passed yet; the sender has no news, leaving out what came from the
    # listener; the sender has news that has not passed.
    silent, elsewhere = np.ones((count, len(links))), 1.0 * (senders[:, None] != np.arange(len(links)))
    unaware, holding, chances = elsewhere, 1 - elsewhere, [np.eye(len(links))]
    for _ in range(slots - 1):
        silent = silent - chance * holding
        logs = np.log(np.maximum(silent, 1e-30))
        total = into @ logs
        still = elsewhere * np.exp(
            total[senders] - np.pad(logs, ((1, 0), (0, 0)))[number[listeners, senders]]
        )
        holding, unaware = (1 - chance) * holding + unaware - still, still
        chances.append(1 - (1 - chances[0]) * np.exp(total))
    return np.array(chances)
