"""A sensor on a fading channel, which is good or bad by a Markov chain (the Gilbert-Elliott channel)."""

from dataclasses import dataclass

from gossip_env.models.base import Model, State
from gossip_env.support.draws import Draws


@dataclass(frozen=True)
class Fading(Model):
    """The Age of Information, where the sender knows the channel's present state.

    Args:
        p_good, p_bad: The chance that a transmission arrives, in each state of the channel.
        stay_good, stay_bad: The chance that the channel stays in that state for the next slot.
        c_tx: The cost of a transmission.
        v_max: The cap on the age.
        weight: What the age is multiplied by in the cost.
    """

    p_good: float = 0.9
    p_bad: float = 0.2
    stay_good: float = 0.85
    stay_bad: float = 0.7
    c_tx: float = 12
    v_max: int = 60
    weight: float = 1

    actions = ("idle", "send")
    capped = ("age",)
    thresholds = {"send": "age"}

    @property
    def variables(self) -> dict[str, range]:
        return {"age": range(1, self.v_max + 1), "good": range(2)}

    def step(self, state: State, action: int, rng: Draws) -> tuple[State, float]:
        age, good = state
        arrives = action == 1 and rng.bernoulli(self.p_good if good else self.p_bad)
        next_age = 1 if arrives else min(age + 1, self.v_max)
        stays = rng.bernoulli(self.stay_good if good else self.stay_bad)
        next_good = good if stays else 1 - good
        return (next_age, next_good), self.weight * age + self.c_tx * action
