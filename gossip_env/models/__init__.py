"""`Model`, the base class of a user's own model, and the models that ship, one to a file."""

from collections.abc import Mapping
from types import MappingProxyType

from gossip_env.models.base import Model
from gossip_env.models.battery_gossip import BatteryGossip
from gossip_env.models.fading import Fading
from gossip_env.models.harq import HybridARQ
from gossip_env.models.harvesting import Harvesting
from gossip_env.models.incorrect import IncorrectInformation
from gossip_env.models.shared import SharedChannels

__all__ = [
    "MODELS",
    "BatteryGossip",
    "Fading",
    "Harvesting",
    "HybridARQ",
    "IncorrectInformation",
    "Model",
    "SharedChannels",
]

_NEAR = Fading(c_tx=0)
_FAR = Fading(p_good=0.7, p_bad=0.1, stay_good=0.9, stay_bad=0.9, c_tx=0, weight=3)
_MIXED = (
    [_NEAR] * 40 + [Harvesting(harvest=0.3, capacity=3)] * 30 + [IncorrectInformation(c_tx=0, weight=2)] * 30
)

MODELS: Mapping[str, Model | SharedChannels] = MappingProxyType(
    {
        "harvesting": Harvesting(),
        "fading": Fading(),
        "incorrect": IncorrectInformation(),
        "harq": HybridARQ(),
        "gossip-battery": BatteryGossip(),
        "fading-2": SharedChannels([_NEAR, _FAR], channels=1),
        "fading-20": SharedChannels([_NEAR] * 10 + [_FAR] * 10, channels=4),
        "mixed-100": SharedChannels(_MIXED, channels=15),
    }
)
