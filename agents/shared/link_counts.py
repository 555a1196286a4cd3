"""Count how often each gossip link gets through, from the ages before and after slots with gossip.

A link shows its outcome only if its sender is fresher than its listener. Where several senders could have
brought the news, expectation-maximisation (EM) shares the credit by the estimate so far.
"""

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel


@kernel()
def link_counts(aged: IntArray, reached: IntArray, links: FloatArray) -> FloatArray:
    """EM's E-step: each link's expected successes and trials, shape (2, N, N), given the estimate `links`.

    `aged` and `reached` are the receivers' ages before and after gossip, shape (n, N). Senders fresher than
    the age that j took have failed. If several hold that age, they share the credit:

        P(i succeeded | one of them did) = links[i, j] / (1 − Π (1 − links[·, j]))
    """
    counts = np.zeros((2, *links.shape))
    for j in range(len(links)):
        senders = np.flatnonzero(links[:, j])
        for slot in range(len(aged)):
            took = reached[slot, j]
            all_fail = 1.0
            for i in senders:
                all_fail *= 1 - links[i, j] if aged[slot, i] == took else 1.0
            for i in senders:
                if aged[slot, i] < aged[slot, j] and aged[slot, i] <= took:
                    counts[0, i, j] += links[i, j] / (1 - all_fail) if aged[slot, i] == took else 0.0
                    counts[1, i, j] += 1
    return counts
