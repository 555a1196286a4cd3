"""`Model`, the base class of a user's own model, and the models that ship, one to a file."""

from collections.abc import Mapping
from types import MappingProxyType

from gossip_env.models.base import Model
from gossip_env.models.battery_gossip import BatteryGossip
from gossip_env.models.fading import Fading
from gossip_env.models.harq import HybridARQ
from gossip_env.models.harvesting import Harvesting
from gossip_env.models.incorrect import IncorrectInformation

__all__ = ["MODELS", "BatteryGossip", "Fading", "Harvesting", "HybridARQ", "IncorrectInformation", "Model"]

MODELS: Mapping[str, Model] = MappingProxyType(
    {
        "harvesting": Harvesting(),
        "fading": Fading(),
        "incorrect": IncorrectInformation(),
        "harq": HybridARQ(),
        "gossip-battery": BatteryGossip(),
    }
)
