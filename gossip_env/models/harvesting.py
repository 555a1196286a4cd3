"""A sensor that harvests energy: each transmission takes a unit from a small battery."""

from dataclasses import dataclass

from gossip_env.models.base import Model, State
from gossip_env.support.draws import Draws


@dataclass(frozen=True)
class Harvesting(Model):
    """The Age of Information over an erasure channel, with a battery.

    Args:
        p: The chance that a transmission arrives.
        harvest: The chance that a unit of energy arrives in a slot.
        capacity: The units that the battery holds.
        v_max: The cap on the age.
        weight: What the age is multiplied by in the cost.
    """

    p: float = 0.8
    harvest: float = 0.2
    capacity: int = 5
    v_max: int = 60
    weight: float = 1

    actions = ("idle", "send")
    capped = ("age",)
    thresholds = {"send": "age"}

    @property
    def variables(self) -> dict[str, range]:
        return {"age": range(1, self.v_max + 1), "battery": range(self.capacity + 1)}

    def allowed(self, state: State, action: int) -> bool:
        _, battery = state
        return action == 0 or battery > 0

    def step(self, state: State, action: int, rng: Draws) -> tuple[State, float]:
        age, battery = state
        arrives = action == 1 and rng.bernoulli(self.p)
        next_age = 1 if arrives else min(age + 1, self.v_max)
        next_battery = min(battery - action + rng.bernoulli(self.harvest), self.capacity)
        return (next_age, next_battery), self.weight * age
