"""The gossip network and its Gymnasium environments. Importing this registers `GossipVAoI-v0`."""

import sys
from importlib.metadata import version

import gymnasium

from gossip_env.beliefs.wrappers import BeliefObservation, VectorBeliefObservation
from gossip_env.drawing import render
from gossip_env.env import ENV_ID, TIME_LIMIT, GossipEnv
from gossip_env.features import neighbourhoods
from gossip_env.model import costs, graphs
from gossip_env.network import Network
from gossip_env.scenarios import SCENARIOS
from gossip_env.vector import GossipVectorEnv
from gossip_env.wrappers import ScaledObservation, ScaledReward, VectorScaledObservation, VectorScaledReward

__version__ = version("gossip-env")
__all__ = [
    "SCENARIOS",
    "BeliefObservation",
    "GossipEnv",
    "GossipVectorEnv",
    "Network",
    "ScaledObservation",
    "ScaledReward",
    "VectorBeliefObservation",
    "VectorScaledObservation",
    "VectorScaledReward",
]

# Pickles of release 0.2.0 name classes by the modules that they were in.
sys.modules["gossip_env.costs"] = costs
sys.modules["gossip_env.graphs"] = graphs
sys.modules["gossip_env.neighbourhoods"] = neighbourhoods
sys.modules["gossip_env.render"] = render

gymnasium.register(
    ENV_ID,
    entry_point="gossip_env:GossipEnv",
    vector_entry_point="gossip_env:GossipVectorEnv",
    max_episode_steps=TIME_LIMIT,
    # The environment checks its own input and call order, at less cost than two more wrappers.
    order_enforce=False,
    disable_env_checker=True,
)
