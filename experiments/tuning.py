"""Hyperparameter search for a learner: `python -m experiments.tuning AGENT [SEARCH] [WORKERS]`.

SEARCH is pairs, graphs or feedback for networks, channels for shared channels, models for all those that
ship, or one model, named as after `--model`.

Every learner gets the same effort: 16 candidate settings, each with one run on each of the search's
scenarios, scored early and at the end. The candidate with the lowest geometric-mean gap wins. Seeds start at
1,000, so no reported seed is tuned on. Started again, it keeps its finished runs.
"""

import json
import math
import sys
from dataclasses import replace
from multiprocessing import get_context
from pathlib import Path
from typing import Any

import numpy as np

from agents.registry import LANES, agent_class, require_takes_models
from experiments.benchmark.suite import Scenario, playable
from experiments.benchmark.suite_toml import find_suite, read_suite
from experiments.families import random_network
from experiments.files.model_toml import playable_record, recorded_model
from gossip_env import MODELS, SCENARIOS, Model, Network, SharedChannels
from gossip_env.models import Fading, Harvesting, IncorrectInformation
from gossip_env.support.arguments import one_of
from oracle.chains.shared_process import scored_process
from oracle.scoring.best import best_score
from oracle.scoring.counting import Effort
from oracle.scoring.policies.adapting import admit
from oracle.scoring.yardstick import yardstick_of

CANDIDATES = 16
CHECKPOINTS = (20_000, 100_000)
FIRST_SEED = 1_000
GAP_RANGE = (1e-4, 10)  # Gaps are clipped to this, so that no one run rules the geometric mean.
# With limited feedback, the pair's gap is simulated and noisy under 1%. And many candidates give receivers
# up, which must count for more than playing badly.
LIMITED_GAP_RANGE = (1e-2, math.inf)

# The first value of each setting is where the search starts. Half of the candidates keep it.
_POLICY_GRADIENT: dict[str, list[Any]] = {
    "temperature": [0.3, 0.2, 0.5],
    "cooling": [0.25, 0.1],
    "exploration": [0.03, 0.1, 0.2],
    "exploration_temperature": [0.8, 0.3, 0.5],
    "critic_smoothing": [100, 10, 30],
}
_DEEP: dict[str, list[Any]] = {
    "gamma": [0.99, 0.98, 0.995, 0.999],
    "reward_scale": [10, 3, 30],
    "halving": [10_000, 3_000, 50_000],
}
SCORING_EFFORT = Effort(steps=16_000, lanes=32, warm_up=300, seed=2**34)  # Where no exact score is possible.
# Two networks of equal receivers, and two random ones that no suite has.
GRAPHS = {
    "ring-10": SCENARIOS["ring-10"],
    "grid-25": SCENARIOS["grid-25"],
    "clustered-18": random_network(1_012, 18),
    "sparse-24": random_network(1_010, 24),
}
LIMITED = {
    "relay-none": replace(SCENARIOS["relay"], feedback="none", v_max=60),
    "ring-10-none": replace(GRAPHS["ring-10"], feedback="none"),
    "clustered-18-direct": replace(GRAPHS["clustered-18"], feedback="direct"),
}
# No suite has these. In the first the channels are scarce, and in the second sends cost or need a battery.
CHANNELS = {
    "fading-16": SharedChannels(
        [Fading(0.95, 0.3, 0.8, 0.6, c_tx=0)] * 8 + [Fading(0.6, 0.15, 0.85, 0.9, c_tx=0, weight=2)] * 8, 3
    ),
    "mixed-20": SharedChannels(
        [Fading(c_tx=6)] * 6 + [Harvesting(capacity=4)] * 8 + [IncorrectInformation(c_tx=0, weight=3)] * 6, 3
    ),
}
SPACES: dict[str, dict[str, list[Any]]] = {
    "threshold-pg": {**_POLICY_GRADIENT, "threshold_smoothing": [0.1, 0.3, 1]},
    "softmax-pg": {**_POLICY_GRADIENT, "step_size": [0.3, 0.1, 0.6]},
    "q-learning": {
        "step_size": [1, 0.5],
        "step_decay": [0.7, 0.5, 0.6, 0.8],
        "rate_step": [0.1, 0.01, 0.03, 0.3],
        "exploration": [0.1, 0.2, 0.4],
        "trusted_visits": [1, 3, 10],
    },
    "ppo": {
        **_DEEP,
        "age_scale": [4, 2, 8],
        "learning_rate": [1e-3, 5e-4, 3e-3],
        "rollout": [200, 400],
        "gae_lambda": [0.5, 0.3, 0.7],
        "ent_coef": [0.01, 0.003, 0.03],
    },
    "dqn": {
        **_DEEP,
        "age_scale": [8, 4],
        "learning_rate": [5e-4, 1e-3, 2e-3],
        "batch_size": [256, 512],
        "target_update_interval": [100, 50, 250],
        "exploration": [0.3, 0.15, 0.5],
    },
}
_PPO_ON_GRAPHS: dict[str, list[Any]] = {
    "gamma": [0.99, 0.95, 0.98],
    "reward_scale": [10, 3, 30],
    "age_scale": [4, 2, 8],
    "learning_rate": [3e-3, 1e-3, 6e-3],
    "halving": [200_000, 50_000],
    "rollout": [500, 1_000],
    "n_epochs": [4, 8],
    "gae_lambda": [0.5, 0.2, 0.8],
    "ent_coef": [0.01, 0.0, 0.003],
}
_MESSAGE_PASSING: dict[str, list[Any]] = {
    "width": [32, 16, 64],
    "layers": [3, 1, 2, 4],
    "identity_scale": [3, 0, 1, 10],
}
# It starts from the winner on graphs.
_PPO_WITH_LIMITED_FEEDBACK: dict[str, list[Any]] = {
    **_PPO_ON_GRAPHS,
    "gamma": [0.98, 0.95, 0.99],
    "reward_scale": [3, 10, 30],
    "age_scale": [8, 4, 16],
    "learning_rate": [3e-3, 1e-3],
    "n_epochs": [8, 4],
    "gae_lambda": [0.5, 0.8, 0.95],
    "width": [64, 32, 128],
}
# A Gaussian's entropy is summed over the users and has no bound, so it gets less weight.
_PPO_ON_CHANNELS: dict[str, list[Any]] = {**_PPO_ON_GRAPHS, "ent_coef": [0.0, 0.001, 0.01]}
TUNED_MODELS = [name for name, model in MODELS.items() if isinstance(model, Model)]  # Not shared channels.
SEARCHES = {
    "pairs": SPACES,
    "graphs": {
        "ppo": {**_PPO_ON_GRAPHS, "width": [64, 128, 256]},
        "gnn-ppo": _PPO_ON_GRAPHS | _MESSAGE_PASSING,
    },
    "feedback": {
        **dict.fromkeys(("ppo", "recurrent-ppo", "belief-ppo"), _PPO_WITH_LIMITED_FEEDBACK),
        "frames-ppo": {**_PPO_WITH_LIMITED_FEEDBACK, "frames": [4, 2, 8]},
    },
    "channels": {
        "threshold-pg": SPACES["threshold-pg"],
        "ppo": {**_PPO_ON_CHANNELS, "width": [64, 128, 256]},
        "shared-ppo": {**_PPO_ON_CHANNELS, **_MESSAGE_PASSING, "layers": [1, 0, 2]},
    },
}


def candidates(space: dict[str, list[Any]]) -> list[dict[str, Any]]:
    """The start, then a Latin hypercube around it, so that every value is tried."""
    rng = np.random.default_rng(0)
    picks = {
        key: [0, *rng.permutation([i % 2 * (1 + i // 2 % (len(values) - 1)) for i in range(1, CANDIDATES)])]
        for key, values in space.items()
    }
    return [{key: values[picks[key][i]] for key, values in space.items()} for i in range(CANDIDATES)]


def _scenarios(agent: str, search: str) -> dict[str, Scenario]:
    """By their names in the log. A model's has its fingerprint, so that an edited one keeps no run."""
    if search == "channels":
        records: dict[str, Any] = {name: playable_record(shared, {}) for name, shared in CHANNELS.items()}
        return {f"{name} {record.fingerprint}": record for name, record in records.items()}
    if search in SEARCHES:
        networks = {"graphs": GRAPHS, "feedback": LIMITED}.get(search)
        return dict(networks or read_suite(find_suite("full")).networks)
    scenarios: dict[str, Scenario] = {}
    for name in TUNED_MODELS if search == "models" else [search]:
        require_takes_models([agent], name)
        record = recorded_model(name, {}, Path(), ())
        if isinstance(record, Network):
            raise ValueError(f"{name} is a network: choose among the searches {', '.join(SEARCHES)}")
        scenarios[f"{name} {record.fingerprint}"] = record
    return scenarios


def costs_in(task: tuple[str, Scenario]) -> tuple[str, list[float]]:
    """Carry out a run, given as JSON of [agent, settings, name, seed], on its scenario. Adds its costs."""
    run, scenario = task
    agent, settings, _, seed = json.loads(run)
    network = playable(scenario)
    learner = agent_class(agent)(scored_process(network).training_env(LANES), seed=seed, **settings)
    scores = [
        best_score(admit(network, learner.learn(mark - learner.steps)), effort=SCORING_EFFORT)
        for mark in CHECKPOINTS
    ]
    return run, [score.average_cost for score in scores]


def _best_cost(scenario: Scenario) -> float:
    """The optimum, or else the best known."""
    yardstick = yardstick_of(playable(scenario))
    best = yardstick.solution or yardstick.plan
    if best is None or best.average_cost <= 0:
        cause = "; ".join(yardstick.notes) if best is None else "the least cost is not above 0"
        raise ValueError(f"candidates are ranked by their gaps, and there are none: {cause}")
    return float(best.average_cost)


def tune(agent: str, search: str = "pairs", workers: int | None = None) -> None:
    """Print each candidate's geometric-mean gaps, and the winner."""
    if ":" not in search:
        one_of("search", search, [*SEARCHES, "models", *TUNED_MODELS])
    scenarios = _scenarios(agent, search)
    spaces = SEARCHES.get(search, SPACES)
    tried = candidates(spaces[one_of("agent", agent, spaces)])
    log = Path("results", f"tuning-costs-{agent}.jsonl")
    best_costs = np.array([_best_cost(scenario) for scenario in scenarios.values()])
    gap_range = LIMITED_GAP_RANGE if search == "feedback" else GAP_RANGE
    log.parent.mkdir(exist_ok=True)
    log.touch()
    done = dict(map(json.loads, log.read_text().splitlines()))
    scores = []
    with get_context("spawn").Pool(workers) as pool, log.open("a") as file:
        for settings in tried:
            runs = [json.dumps([agent, settings, name, FIRST_SEED + i]) for i, name in enumerate(scenarios)]
            tasks = zip(runs, scenarios.values(), strict=True)
            for run, costs in pool.imap(costs_in, [task for task in tasks if task[0] not in done]):
                done[run] = costs
                print(json.dumps([run, costs]), file=file, flush=True)
            gaps = np.array([done[run] for run in runs]) / best_costs[:, None] - 1
            means = np.log(np.clip(gaps, *gap_range)).mean(axis=0)
            scores.append(means.mean())
            print(*(f"{math.exp(mean):8.3%}" for mean in means), settings, flush=True)
    print("best:", tried[int(np.argmin(scores))])


if __name__ == "__main__":
    tune(*sys.argv[1:3], *map(int, sys.argv[3:]))  # type: ignore[arg-type]
