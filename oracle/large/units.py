"""The unit that a network's costs are given in, so that no tolerance of the planner depends on it."""

import math

from gossip_env import Network
from gossip_env.network import costs_of, effective_cap

STEP = 1_024  # A power of 2, so that dividing by the unit rounds nothing.


def age_price(network: Network) -> float:
    """What one more age at all receivers costs in a slot, on average over the ages at which costs grow."""
    costs, top = costs_of(network), effective_cap(network)
    return float((costs.each(top) - costs.each(0)).sum()) / top


def cost_unit(network: Network) -> float:
    """The power of 1,024 that is nearest to what an age costs at one receiver. For usual costs it is 1."""
    price = age_price(network) / network.receivers
    return float(STEP) ** round(math.log(price, STEP)) if price > 0 else 1.0
