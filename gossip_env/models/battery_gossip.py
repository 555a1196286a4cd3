"""The paper's gossip network, with a transmitter that runs on harvested energy."""

from dataclasses import dataclass

from gossip_env.models.base import Model, State
from gossip_env.network.parameters import Network
from gossip_env.support.draws import Draws

FREE_ACTIONS = Network(alpha=0.4, p=0.8, p_v=0.3, c_tx=0, c_s=0, v_max=24)


@dataclass(frozen=True)
class BatteryGossip(Model):
    """Any action but idling needs a unit of energy, and spends it.

    Args:
        network: It plays the rest of the slot, and gives the cost.
        harvest: The chance that a unit arrives after that.
        capacity: The units that the battery holds.
    """

    network: Network = FREE_ACTIONS
    harvest: float = 0.45
    capacity: int = 4

    @property
    def actions(self) -> tuple[str, ...]:
        return self.network.actions

    @property
    def capped(self) -> tuple[str, ...]:  # type: ignore[override]
        return self.network.capped

    @property
    def thresholds(self) -> dict[str, str]:  # type: ignore[override]
        return {"sample": "v_tx"} if self.network.samples else {}

    @property
    def variables(self) -> dict[str, range]:
        return {**self.network.variables, "battery": range(self.capacity + 1)}

    def allowed(self, state: State, action: int) -> bool:
        return action == 0 or state[-1] > 0

    def step(self, state: State, action: int, rng: Draws) -> tuple[State, float]:
        *ages, battery = state
        next_ages, cost = self.network.step(ages, action, rng)
        next_battery = min(battery - (action > 0) + rng.bernoulli(self.harvest), self.capacity)
        return (*next_ages, next_battery), cost
