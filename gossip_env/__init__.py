"""The gossip network and its Gymnasium environments.

Importing this registers `GossipVAoI-v0`, and `FreshnessModel-v0` for any `Model` or `SharedChannels`.
"""

from importlib.metadata import version

import gymnasium

from gossip_env.beliefs.wrappers import BeliefObservation, VectorBeliefObservation
from gossip_env.env import ENV_ID, GossipEnv
from gossip_env.episodic import TIME_LIMIT
from gossip_env.model_env import MODEL_ENV_ID
from gossip_env.models import MODELS, Model, SharedChannels
from gossip_env.network.parameters import Network
from gossip_env.scenarios import SCENARIOS
from gossip_env.support.moved import keep_old_names
from gossip_env.vector import GossipVectorEnv
from gossip_env.wrappers import ScaledObservation, ScaledReward, VectorScaledObservation, VectorScaledReward

__version__ = version("gossip-env")
__all__ = [
    "MODELS",
    "SCENARIOS",
    "BeliefObservation",
    "GossipEnv",
    "GossipVectorEnv",
    "Model",
    "Network",
    "ScaledObservation",
    "ScaledReward",
    "SharedChannels",
    "VectorBeliefObservation",
    "VectorScaledObservation",
    "VectorScaledReward",
]

# Pickles of earlier releases name classes by the modules that they were in.
keep_old_names(
    {
        "gossip_env.beliefs.copies": "gossip_env.beliefs.particles",
        "gossip_env.beliefs.fitting": "oracle.planner.beliefs.fitting",
        "gossip_env.beliefs.form": "oracle.planner.beliefs.basis",
        "gossip_env.beliefs.lookahead": "oracle.planner.beliefs.lookahead",
        "gossip_env.beliefs.value": "oracle.planner.beliefs.value",
        "gossip_env.costs": "gossip_env.network.costs",
        "gossip_env.graphs": "gossip_env.network.graphs",
        "gossip_env.model": "gossip_env.network",
        "gossip_env.model.costs": "gossip_env.network.costs",
        "gossip_env.model.graphs": "gossip_env.network.graphs",
        "gossip_env.neighbourhoods": "gossip_env.features.neighbourhoods",
        "gossip_env.render": "gossip_env.drawing.render",
    }
)

gymnasium.register(
    ENV_ID,
    entry_point="gossip_env:GossipEnv",
    vector_entry_point="gossip_env.vector:from_spec",
    max_episode_steps=TIME_LIMIT,
    # The environment checks its own input and call order, at less cost than two more wrappers.
    order_enforce=False,
    disable_env_checker=True,
)
gymnasium.register(
    MODEL_ENV_ID,
    entry_point="gossip_env.shared_env:make",
    vector_entry_point="gossip_env.shared_env:make_vec",
    max_episode_steps=TIME_LIMIT,
    order_enforce=False,
    disable_env_checker=True,
)
