"""What a policy does for each receiver, at any size of network."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray
from gossip_env.support.progress import progress
from oracle.scoring.policies.actor import Actor

LANES, WARM_UP, SLOTS = 32, 1_000, 2_000


class Service(NamedTuple):
    """Simulated over `slots`. `action_rates` has the share of slots of each action, and `ages` is (N,)."""

    action_rates: FloatArray
    ages: FloatArray
    slots: int


def simulated_service(actor: Actor, seed: int = 0) -> Service:
    network = actor.network
    counts, ages = np.zeros(len(network.action_costs)), np.zeros(network.receivers)
    with actor.running(seed), progress("simulating", SLOTS) as advance:
        played = actor.slots(actor.stack.lanes(LANES, seed), seed)
        for states, actions in islice(played, WARM_UP, WARM_UP + SLOTS):
            advance()
            counts += np.bincount(actions, minlength=len(counts))
            ages += states[:, 1:].sum(axis=0)
    return Service(counts / counts.sum(), ages / counts.sum(), int(counts.sum()))
