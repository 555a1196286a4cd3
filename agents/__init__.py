"""Baselines and learners. Each loads on first use, so that those without torch do not wait for it."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from gossip_env.support.moved import keep_old_names

if TYPE_CHECKING:
    from agents.baselines.indices import MaxWeight, Whittle
    from agents.baselines.paper import (
        Random,
        RoundRobin,
        RoundRobinThreshold,
        SampleTransmit,
        SampleTransmitThreshold,
    )
    from agents.baselines.reach import Reach
    from agents.gap_callback import GapCallback
    from agents.model_based.plug_in import PlugIn
    from agents.registry import load
    from agents.rivals.deep import DQN, PPO
    from agents.rivals.gnn import GraphPPO
    from agents.rivals.memory import BeliefPPO, FramesPPO, RecurrentPPO
    from agents.rivals.q_learning import QLearning
    from agents.rivals.shared_ppo import SharedPPO
    from agents.threshold_pg.learner import ThresholdPG
    from agents.threshold_pg.policy_gradient import SoftmaxPG

__all__ = [
    "DQN",
    "PPO",
    "BeliefPPO",
    "FramesPPO",
    "GapCallback",
    "GraphPPO",
    "MaxWeight",
    "PlugIn",
    "QLearning",
    "Random",
    "Reach",
    "RecurrentPPO",
    "RoundRobin",
    "RoundRobinThreshold",
    "SampleTransmit",
    "SampleTransmitThreshold",
    "SharedPPO",
    "SoftmaxPG",
    "ThresholdPG",
    "Whittle",
    "load",
]

_MODULES = {
    "DQN": "rivals.deep",
    "PPO": "rivals.deep",
    "GraphPPO": "rivals.gnn",
    "SharedPPO": "rivals.shared_ppo",
    "FramesPPO": "rivals.memory",
    "RecurrentPPO": "rivals.memory",
    "BeliefPPO": "rivals.memory",
    "GapCallback": "gap_callback",
    "PlugIn": "model_based.plug_in",
    "QLearning": "rivals.q_learning",
    "SoftmaxPG": "threshold_pg.policy_gradient",
    "ThresholdPG": "threshold_pg.learner",
    "MaxWeight": "baselines.indices",
    "Whittle": "baselines.indices",
    "Reach": "baselines.reach",
    "load": "registry",
}

keep_old_names(
    {
        "agents.rivals.plug_in": "agents.model_based.plug_in",
        "agents.threshold_pg.belief": "agents.model_based.belief",
        "agents.threshold_pg.belief.estimate": "agents.model_based.belief.estimate",
        "agents.threshold_pg.belief.method": "agents.model_based.belief.method",
        "agents.threshold_pg.graph.first_guess": "agents.threshold_pg.graph.prior_model",
        "agents.threshold_pg.shared.source_changes": "agents.shared.source_changes",
    }
)


def __getattr__(name: str) -> Any:
    if name not in __all__:
        raise AttributeError(f"module 'agents' has no attribute {name!r}")
    return getattr(import_module(f"agents.{_MODULES.get(name, 'baselines.paper')}"), name)


def __dir__() -> list[str]:
    return __all__
