"""The Age of Incorrect Information: the time for which a receiver's estimate of a source has been wrong."""

from dataclasses import dataclass

from gossip_env.models.base import Model, State
from gossip_env.support.draws import Draws


@dataclass(frozen=True)
class IncorrectInformation(Model):
    """A source keeps its value or jumps to any other, and a transmission tells the receiver the present one.

    Args:
        values: How many values the source has.
        stay: The chance that it keeps its value for the next slot.
        p: The chance that a transmission arrives.
        c_tx: The cost of a transmission.
        v_max: The cap on the age.
        weight: What the age is multiplied by in the cost.
    """

    values: int = 8
    stay: float = 0.6
    p: float = 0.8
    c_tx: float = 12
    v_max: int = 100
    weight: float = 1

    actions = ("idle", "send")
    capped = ("age",)
    thresholds = {"send": "age"}

    @property
    def variables(self) -> dict[str, range]:
        return {"age": range(self.v_max + 1)}

    def step(self, state: State, action: int, rng: Draws) -> tuple[State, float]:
        (age,) = state
        is_right = age == 0 or (action == 1 and rng.bernoulli(self.p))
        jumps_back = (1 - self.stay) / (self.values - 1)  # To the value that the receiver holds.
        will_be_right = rng.bernoulli(self.stay if is_right else jumps_back)
        next_age = 0 if will_be_right else min(age + 1, self.v_max)
        return (next_age,), self.weight * age + self.c_tx * action
