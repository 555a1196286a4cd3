"""Simulate how often a policy takes each action, and how old it leaves each receiver, for pictures."""

from itertools import islice
from typing import NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray
from gossip_env.support.progress import progress
from oracle.chains.pace import stretched
from oracle.scoring.policies.actor import Actor

LANES = 32
WARM_UP = 1_000  # As for a score.
SLOTS = 2_000  # In each lane: a quarter of a score's play in all, which is enough for a picture.


class Service(NamedTuple):
    """Means over so many slots: each action's share (actions,), and each receiver's age (N,)."""

    action_rates: FloatArray
    ages: FloatArray
    slots: int


def simulated_service(actor: Actor, seed: int = 0) -> Service:
    """Let the policy play from fresh ages, and count after a warm-up."""
    network = actor.network
    counts = np.zeros(len(network.action_costs))
    ages = np.zeros(network.receivers)
    warm_up = stretched(network, WARM_UP)
    slots = stretched(network, SLOTS)
    with actor.running(seed, LANES), progress("simulating", slots) as advance:
        played = actor.slots(actor.stack.lanes(LANES, seed), seed)
        for states, actions, _ in islice(played, warm_up, warm_up + slots):
            advance()
            counts += np.bincount(actions, minlength=len(counts))
            ages += states[:, 1:].sum(axis=0)
    return Service(counts / counts.sum(), ages / counts.sum(), int(counts.sum()))
