"""Carry out one run: train, and score at each checkpoint. This is what workers execute."""

import inspect
import random
import threading
import time
import traceback
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from typing import Any

import gymnasium as gym
import numpy as np

import oracle
from agents.registry import agent_class
from agents.shared.learner import one_thread
from experiments.benchmark.suite import Job
from experiments.files.user_code import load_object
from gossip_env import Network
from gossip_env.env import ENV_ID
from oracle.law.matrices import is_exactly_scorable
from oracle.policies.forms import is_recurrent

Row = dict[str, Any]
SCORING_SEED = 2**32  # Added to a run's seed, so that no score replays the slots that it was trained on.

# Stable-Baselines3 and many users' agents draw from global generators, so a process does one run at a time.
_ONE_AT_A_TIME = threading.Lock()


@dataclass(frozen=True)
class Outcome:
    """A run's rows and warnings, or the traceback of what stopped it."""

    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str | None = None


def run_job(
    job: Job, folders: tuple[str, ...] = (), report: Callable[[int], None] = lambda _: None
) -> Outcome:
    """Never raises for a failing agent. `report` is told the steps done so far."""
    with _ONE_AT_A_TIME, warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", oracle.CapWarning)
        try:
            rows = _run(job, folders, report)
        except (Exception, SystemExit):
            return Outcome(error=traceback.format_exc())
    return Outcome(rows, sorted({str(warning.message) for warning in caught}))


def _run(job: Job, folders: tuple[str, ...], report: Callable[[int], None]) -> list[Row]:
    entrant = job.entrant
    if entrant.kind == "baseline":
        started = time.perf_counter()
        policy = agent_class(entrant.agent)(job.network, **entrant.settings)
        timing = {"steps": 0, "steps_used": 0, "wall_time": time.perf_counter() - started}
        return [{**timing, **score_row(job.network, policy, job.seed)}]

    factory = load_object(entrant.agent, folders) if entrant.kind == "user" else agent_class(entrant.agent)
    env = (
        _CountedEnv(job.network, report)
        if entrant.lanes == 1
        else _CountedLanes(job.network, entrant.lanes, report)
    )
    if entrant.kind == "user":
        _seed_everything(env, job.seed)
    rows, elapsed = [], 0.0
    with one_thread():
        started = time.perf_counter()
        agent = factory(env, seed=job.seed, **entrant.settings)
        learns = hasattr(agent, "learn")
        for steps in job.checkpoints if learns else job.checkpoints[-1:]:
            if learns and env.slots < steps:
                # Stable-Baselines3 would otherwise start its count, and its schedules, afresh.
                go_on = "reset_num_timesteps" in inspect.signature(agent.learn).parameters
                agent.learn(steps - env.slots, **({"reset_num_timesteps": False} if go_on else {}))
            elapsed += time.perf_counter() - started
            timing = {"steps": steps, "steps_used": env.slots, "wall_time": elapsed}
            rows.append({**timing, **score_row(job.network, agent, job.seed)})
            started = time.perf_counter()
    env.close()
    return rows


def score_row(network: Network, policy: Any, seed: int) -> Row:
    """The greedy policy's score: exact where it can be, and otherwise simulated and labelled so."""
    exact = is_exactly_scorable(network)
    if exact and not is_recurrent(network, policy):
        score = oracle.evaluate(network, policy)
        row = {
            "method": "exact",
            "trapped": score.trapped,
            "optimal_cost": score.optimal_cost,
            "gap": score.gap,
        }
        if score.trap:
            row |= {"cost_before_trap": score.trap.cost_before, "slots_to_trap": score.trap.mean_time}
        return {**row, "average_cost": score.average_cost}
    estimate = oracle.simulate(network, policy, seed=SCORING_SEED + seed, regret=exact)
    row = {"method": "simulated", "optimal_cost": estimate.optimal_cost, "gap": estimate.gap}
    return {
        **row,
        "average_cost": estimate.average_cost,
        "cost_low": estimate.interval[0],
        "cost_high": estimate.interval[1],
    }


def _seed_everything(env: Any, seed: int) -> None:
    """So that an agent which ignores its seed still repeats."""
    import torch

    random.seed(seed)
    np.random.seed(seed)  # noqa: NPY002
    torch.manual_seed(seed)
    env.reset(seed=seed)
    env.action_space.seed(seed)


class _CountedEnv(gym.Wrapper[Any, Any, Any, Any]):
    """Counts the slots that an agent really uses."""

    def __init__(self, network: Network, report: Callable[[int], None]) -> None:
        super().__init__(gym.make(ENV_ID, network=network))
        self.slots, self._report = 0, report

    def step(self, action: Any) -> Any:
        self.slots += 1
        self._report(self.slots)
        return self.env.step(action)


class _CountedLanes(gym.vector.VectorWrapper):
    """`_CountedEnv` for a vector environment, where a step that only resets is no slot."""

    def __init__(self, network: Network, lanes: int, report: Callable[[int], None]) -> None:
        super().__init__(gym.make_vec(ENV_ID, lanes, network=network))
        self.slots, self._report = 0, report

    def step(self, actions: Any) -> Any:
        step = self.env.step(actions)
        self.slots += int(np.count_nonzero(step[4]["_age_cost"]))
        self._report(self.slots)
        return step
