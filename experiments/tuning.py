"""The search that chose each learner's defaults: `python -m experiments.tuning AGENT`.

Every learner gets the same: 16 random settings on the paper's nine two-receiver scenarios for 20,000 slots.
Seeds start at 1,000, so no reported seed is tuned on.
"""

import math
import sys
from multiprocessing import get_context
from typing import Any

import numpy as np

import oracle
from agents.registry import LANES, agent_class
from experiments.files.suite_toml import find_suite, read_suite
from gossip_env import SCENARIOS, GossipVectorEnv

CANDIDATES, STEPS, FIRST_SEED = 16, 20_000, 1_000

_POLICY_GRADIENT: dict[str, list[Any]] = {
    "temperature": [0.2, 0.3, 0.5],
    "cooling": [0.1, 0.25],
    "exploration": [0.03, 0.1, 0.2],
    "exploration_temperature": [0.3, 0.5, 0.8],
    "critic_smoothing": [10, 30, 100],
}
_DEEP: dict[str, list[Any]] = {
    "encoding": ["ages", "ages", "ages", "one-hot"],
    "age_scale": [2, 4, 8],
    "reward_scale": [1, 3, 10],
    "gamma": [0.9, 0.95, 0.98],
    "halving": [10_000, 50_000],
}
SPACES: dict[str, dict[str, list[Any]]] = {
    "threshold-pg": {**_POLICY_GRADIENT, "threshold_smoothing": [0.1, 0.3, 1]},
    "softmax-pg": {**_POLICY_GRADIENT, "step_size": [0.1, 0.3, 0.6]},
    "q-learning": {
        "step_size": [0.5, 1],
        "step_decay": [0.5, 0.6, 0.7, 0.8],
        "rate_step": [0.01, 0.03, 0.1, 0.3],
        "exploration": [0.1, 0.2, 0.4],
        "trusted_visits": [1, 3, 10],
    },
    "ppo": {
        **_DEEP,
        "learning_rate": [1e-3, 3e-3],
        "rollout": [200, 1_000],
        "batch_size": [200, 250],
        "gae_lambda": [0.5, 0.7, 0.9],
        "ent_coef": [0.01, 0.03],
    },
    "dqn": {
        **_DEEP,
        "learning_rate": [5e-4, 1e-3, 3e-3],
        "batch_size": [128, 256],
        "target_update_interval": [100, 250, 1_000],
        "exploration": [0.1, 0.3],
    },
}


def log_gap(agent: str, settings: dict[str, Any], scenario: str, seed: int) -> float:
    """The logarithm of one run's gap, which is first held between 0.01% and 100%."""
    learner = agent_class(agent)(GossipVectorEnv(LANES, scenario), seed=seed, **settings).learn(STEPS)
    return float(np.log(np.clip(oracle.evaluate(SCENARIOS[scenario], learner).gap, 1e-4, 1)))


def tune(agent: str, workers: int | None = None) -> None:
    """Print each candidate's geometric-mean gap, and then the winner."""
    rng, seeds = np.random.default_rng(0), 1 if agent in ("ppo", "dqn") else 2
    field = [
        {key: rng.choice(options).item() for key, options in SPACES[agent].items()} for _ in range(CANDIDATES)
    ]
    scenarios = list(read_suite(find_suite("full")).networks)
    runs = [(name, FIRST_SEED + offset) for name in scenarios for offset in range(seeds)]
    scores = []
    with get_context("spawn").Pool(workers) as pool:
        for settings in field:
            scores.append(np.mean(pool.starmap(log_gap, [(agent, settings, *run) for run in runs], 1)))
            print(f"{math.exp(scores[-1]):8.3%} {settings}", flush=True)
    print("best:", field[int(np.argmin(scores))])


if __name__ == "__main__":
    tune(sys.argv[1], *map(int, sys.argv[2:]))
