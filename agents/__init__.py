"""Baselines and learners. Each loads on first use, so that those without torch do not wait for it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from agents.baselines import (
        Random,
        RoundRobin,
        RoundRobinThreshold,
        SampleTransmit,
        SampleTransmitThreshold,
    )
    from agents.deep import DQN, PPO
    from agents.gap_callback import GapCallback
    from agents.pg.learner import SoftmaxPG, ThresholdPG
    from agents.plug_in import PlugIn
    from agents.q_learning import QLearning
    from agents.registry import load

__all__ = [
    "DQN",
    "PPO",
    "GapCallback",
    "PlugIn",
    "QLearning",
    "Random",
    "RoundRobin",
    "RoundRobinThreshold",
    "SampleTransmit",
    "SampleTransmitThreshold",
    "SoftmaxPG",
    "ThresholdPG",
    "load",
]

_HOMES = {
    "DQN": "deep",
    "PPO": "deep",
    "GapCallback": "gap_callback",
    "PlugIn": "plug_in",
    "QLearning": "q_learning",
    "SoftmaxPG": "pg.learner",
    "ThresholdPG": "pg.learner",
    "load": "registry",
}


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(import_module(f"agents.{_HOMES.get(name, 'baselines')}"), name)


def __dir__() -> list[str]:
    return __all__
