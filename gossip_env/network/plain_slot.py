"""The paper's slot, stated plainly: the definition to which every tuned copy of the dynamics is tested.

A state is the version ages (v_tx, v_1, …, v_N). Action 0 idles, action i transmits to receiver i, and action
N + 1 samples the source.
"""

from collections.abc import Sequence
from typing import NamedTuple

from gossip_env.support.arrays import FloatArray
from gossip_env.support.draws import Draws


class PlainSlot(NamedTuple):
    """A network's parameters as Python numbers. Receivers are numbered from 1, as in a state.

    Attributes:
        delivery: The chance that a transmission to receiver i arrives, at index i − 1.
        links: Each gossip link's sender, listener and chance.
        weights, penalties: Receiver i's weight, and its penalty at each age, at index i − 1. The
            last penalty holds for all higher ages. None stands for the paper's, which is the age itself.
        samples: False if sampling is instant, so that v_tx is always 0.
    """

    alpha: float
    delivery: list[float]
    links: list[tuple[int, int, float]]
    weights: list[float]
    penalties: list[FloatArray | None]
    action_costs: list[float]
    v_max: int
    samples: bool

    def step(self, state: Sequence[int], action: int, rng: Draws) -> tuple[tuple[int, ...], float]:
        """The next state, and this slot's cost."""
        receivers = len(self.delivery)
        cost = self.action_costs[action]
        for weight, penalty, age in zip(self.weights, self.penalties, state[1:], strict=True):
            cost += weight * (age if penalty is None else penalty.item(min(age, len(penalty) - 1)))

        ages = list(state)
        if 1 <= action <= receivers:
            if rng.bernoulli(self.delivery[action - 1]):
                ages[action] = state[0]
        else:  # The channel is free for gossip. News travels one hop, from the ages before the slot.
            for sender, listener, chance in self.links:
                if state[sender] < ages[listener] and rng.bernoulli(chance):
                    ages[listener] = state[sender]

        if rng.bernoulli(self.alpha):  # The source changes, which puts every node a version behind.
            ages = [min(age + 1, self.v_max) for age in ages]
        if action == receivers + 1 or not self.samples:
            ages[0] = 0
        return tuple(ages), cost
