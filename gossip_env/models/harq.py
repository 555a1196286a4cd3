"""Hybrid ARQ: an update that is sent again is older, but likelier to be decoded, as its copies combine."""

from dataclasses import dataclass

from gossip_env.models.base import Model, State
from gossip_env.support.draws import Draws

IDLE, NEW, AGAIN = range(3)


@dataclass(frozen=True)
class HybridARQ(Model):
    """The Age of Information, with a choice between a new update and a retransmission of the last one.

    The variable `tries` counts the failed transmissions of the update that may be sent again.

    Args:
        error: The chance that a first transmission fails.
        gain: What each earlier try multiplies that chance by.
        most: The most retransmissions of one update.
        c_tx: The cost of a transmission.
        v_max: The cap on the age.
        weight: What the age is multiplied by in the cost.
    """

    error: float = 0.6
    gain: float = 0.4
    most: int = 3
    c_tx: float = 5
    v_max: int = 60
    weight: float = 1

    actions = ("idle", "new", "again")
    capped = ("age",)
    thresholds = {"new": "age", "again": "age"}

    @property
    def variables(self) -> dict[str, range]:
        return {"age": range(1, self.v_max + 1), "tries": range(self.most + 1)}

    def allowed(self, state: State, action: int) -> bool:
        _, tries = state
        return action != AGAIN or tries > 0

    def step(self, state: State, action: int, rng: Draws) -> tuple[State, float]:
        age, tries = state
        older = min(age + 1, self.v_max)
        if action == IDLE:
            return (older, 0), self.weight * age
        earlier = tries if action == AGAIN else 0
        cost = self.weight * age + self.c_tx
        if rng.bernoulli(self.error * self.gain**earlier):
            return (older, earlier + 1 if earlier < self.most else 0), cost
        return (min(earlier + 1, self.v_max), 0), cost
