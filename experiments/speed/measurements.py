"""The measurements of `gossip speed`, which `PARTS` lists by name.

Each takes the number of repeats, and returns rows of the table. Most time our code beside a *peer*: another
program that does the same work, or our own on an easier problem. Most rows have a target for the ratio of the
two times, and a check that the answers agree. RVI is relative value iteration.
"""

import os
import subprocess
import sys
import tempfile
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from importlib.util import find_spec
from typing import Any

import gymnasium as gym
import numpy as np

import agents
import oracle
from experiments.benchmark.suite_toml import find_suite, read_suite
from experiments.speed import peers
from experiments.speed.of_channels import channels
from experiments.speed.of_models import models
from experiments.speed.timing import Measurement, Trial, duration, interleaved, slow_down, speed_up, timed
from experiments.speed.trials import LANES, TOL, seconds_and_bytes, solving, stepping_lanes
from gossip_env import SCENARIOS, Network
from gossip_env.env import ENV_ID
from gossip_env.network.parameters import FEEDBACKS
from oracle.exact.tables import new_values
from oracle.law.states import index_of

MEDIUM = Network(v_max=60)
LARGE = Network(v_max=300)
SINGLE_STEPS = 50_000
LEARNING_STEPS = 100_000
SOLVE = "solve, v_max = 60"

UNEQUAL = Network(0.3, (0.8, 0.7, 0.75, 0.85), (0.5, 0.4, 0.6, 0.45), v_max=12, topology="ring")
REACH = {"ring": (0.5, (7, 8)), "star": (0.5, (10, 13)), "complete": (0.1, (10, 13))}  # p_v, and receivers.


def solve(repeats: int) -> list[Measurement]:
    """The exact solver beside a SciPy loop, and beside mdpsolver and Storm if they are installed."""
    model = oracle.sparse_model(MEDIUM)
    trials = {"ours": solving(MEDIUM), "SciPy RVI loop": peers.scipy_rvi(model, TOL)}
    missing = [package for package in ("mdpsolver", "stormpy") if find_spec(package) is None]
    if "mdpsolver" not in missing:
        # Its slower algorithms need many minutes at this size, so a smaller one picks the two fastest.
        first = interleaved(peers.mdpsolver_trials(oracle.sparse_model(Network()), TOL), 1)
        variants = peers.mdpsolver_trials(model, TOL)
        trials |= {name: variants[name] for name in sorted(first, key=lambda name: first[name][0])[:2]}
    if "stormpy" not in missing:
        trials["Storm"] = peers.storm(model)
    times = interleaved(trials, repeats)
    ours, best = times.pop("ours")

    def row(peer: str, cost: float, target: float | None, within: float) -> Measurement:
        return speed_up(SOLVE, peer, ours, times[peer][0], target, abs(cost - best.average_cost) <= within)

    results = [row("SciPy RVI loop", times["SciPy RVI loop"][1], 20, TOL)]
    if "mdpsolver" not in missing:
        fastest = min(
            (name for name in times if name.startswith("mdpsolver")), key=lambda name: times[name][0]
        )
        its_cost = oracle.evaluate(
            MEDIUM, lambda states: times[fastest][1][index_of(MEDIUM, states)]
        ).average_cost
        results.insert(0, row(fastest, its_cost, 80, TOL))
    if "stormpy" not in missing:
        results.append(row("Storm", times["Storm"][1], None, 1e-5))
    return results + [
        Measurement(SOLVE, package, outcome="not installed: see the [bench] extra") for package in missing
    ]


def scale(repeats: int) -> list[Measurement]:
    """How a solve's time and memory per state hold up at a high cap."""
    times = interleaved({"large": solving(LARGE), "medium": solving(MEDIUM)}, repeats)
    large, medium = (seconds / len(best.values) for seconds, best in times.values())
    agrees = abs(times["large"][1].average_cost - times["medium"][1].average_cost) <= TOL
    results = [slow_down("solve, v_max = 300: per state", "v_max = 60", large, medium, 2, agrees)]
    if sys.platform == "linux":
        each = seconds_and_bytes(LARGE, replace(LARGE, v_max=1))[1] / LARGE.state_count
        work = "solve, v_max = 300: peak memory"
        results.append(
            Measurement(work, outcome=f"{each:.1f} bytes a state", value=each, target="≤ 32", met=each <= 32)
        )
    return results


def evaluate(repeats: int) -> list[Measurement]:
    """An exact score of a policy, beside a solve."""
    policy = agents.SampleTransmitThreshold(MEDIUM)
    times = interleaved(
        {"evaluate": timed(lambda: oracle.evaluate(MEDIUM, policy)), "solve": solving(MEDIUM)}, 5 * repeats
    )
    low, high = oracle.simulate(MEDIUM, policy, confidence=0.999).interval
    agrees = low <= times["evaluate"][1].average_cost <= high
    work = "evaluate a threshold policy, v_max = 60"
    return [slow_down(work, "solve", times["evaluate"][0], times["solve"][0], 3, agrees)]


def env(repeats: int) -> list[Measurement]:
    """Our environments' steps beside Gymnasium's own. Actions are drawn beforehand, and resets count."""
    rng = np.random.default_rng(0)

    def stepping_one(name: str) -> Trial:
        single = gym.make(name)
        single.reset(seed=0)
        actions = rng.integers(single.action_space.n, size=SINGLE_STEPS).tolist()  # type: ignore[attr-defined]

        def play() -> int:
            for action in actions:
                _, _, terminated, truncated, _ = single.step(action)
                if terminated or truncated:
                    single.reset()
            return len(actions)

        return timed(play)

    results = []
    for work, peer, make, target in (
        (f"vector step, {LANES:,} lanes", "CartPole-v1", stepping_lanes, 10.0),
        ("single step", "FrozenLake-v1", stepping_one, 2.5),
    ):
        times = interleaved({name: make(name) for name in (ENV_ID, peer)}, repeats)
        ours, theirs = (seconds / steps for seconds, steps in times.values())
        results.append(speed_up(work, peer, ours, theirs, target))
    times = interleaved({one: stepping_lanes(ENV_ID, feedback=one) for one in FEEDBACKS}, repeats)
    full, *limited = (seconds / steps for seconds, steps in times.values())
    for feedback, ours in zip(FEEDBACKS[1:], limited, strict=True):
        results.append(slow_down(f"vector step, feedback {feedback}", "full feedback", ours, full, 1.5))
    return results


def learn(repeats: int) -> list[Measurement]:
    """ThresholdPG's training beside PPO's, on the eight lanes that suit PPO."""

    def training(learner: Any, scenario: str, steps: int) -> Any:
        return learner(gym.make_vec(ENV_ID, 8, scenario=scenario), seed=0).learn(steps)

    for_graphs = next(one for one in read_suite(find_suite("large")).entrants if one.label == "ppo").settings
    both = {"ours": agents.ThresholdPG, "PPO": agents.PPO}
    results = []
    for scenario, learners, target in (
        ("default", both, 10),
        ("ring-20", {**both, "PPO, as tuned for graphs": partial(agents.PPO, **for_graphs)}, 5),
    ):
        for learner in learners.values():
            training(learner, scenario, 1_000)
        trials = {
            name: timed(partial(training, one, scenario, LEARNING_STEPS)) for name, one in learners.items()
        }
        times = interleaved(trials, repeats, warm_up=False)
        agrees = None
        work = f"ThresholdPG, {LEARNING_STEPS:,} steps"
        if scenario == "default":
            agrees = all(oracle.evaluate(Network(), agent).gap < 0.05 for _, agent in times.values())
        else:
            work += f" on {scenario}"
        ours, _ = times.pop("ours")
        results += [speed_up(work, peer, ours, theirs, target, agrees) for peer, (theirs, _) in times.items()]
    return results


def start(repeats: int) -> list[Measurement]:
    """The time of whole commands, with the kernels compiled already and with an empty cache."""
    limits = {"--help": 0.5, "solve": 1.5}
    run = partial(subprocess.run, capture_output=True, check=True)
    command = [sys.executable, "-P", "-m", "experiments"]

    def first_solve() -> None:
        with tempfile.TemporaryDirectory() as empty:
            run([*command, "solve"], env={**os.environ, "NUMBA_CACHE_DIR": empty})

    trials = {word: timed(partial(run, [*command, word])) for word in limits}
    times = interleaved({**trials, "first": timed(first_solve)}, repeats)
    first = slow_down(
        "first gossip solve after an install", "a warm one", times.pop("first")[0], times["solve"][0], 5
    )
    return [
        Measurement(
            f"gossip {word}",
            outcome=duration(seconds),
            value=seconds,
            target=f"≤ {limits[word]} s",
            met=seconds <= limits[word],
        )
        for word, (seconds, _) in times.items()
    ] + [first]


def networks(repeats: int) -> list[Measurement]:
    """Solves of networks with four receivers, beside the SciPy loop."""
    results = []
    for name, network, target in (("4 unequal receivers", UNEQUAL, 2), ("ring-4", SCENARIOS["ring-4"], 5)):
        trials = {"ours": solving(network), "theirs": peers.scipy_rvi(oracle.sparse_model(network), TOL)}
        (ours, best), (theirs, cost) = interleaved(trials, repeats).values()
        agrees = abs(cost - best.average_cost) <= TOL
        results.append(speed_up(f"solve, {name}", "SciPy RVI loop", ours, theirs, target, agrees))
    return results


def reach(_: int) -> list[Measurement]:
    """Time and memory on the largest solvable networks, which no peer can hold. It needs Linux.

    The solver keeps only one of each set of states that are equal by symmetry.
    """
    if sys.platform != "linux":
        return []
    results = []
    for topology, (p_v, sizes) in REACH.items():
        for receivers in sizes:
            network = Network(alpha=0.3, p_v=p_v, v_max=10, receivers=receivers, topology=topology)
            kept = len(new_values(network).kept)
            seconds, peak = seconds_and_bytes(network, replace(network, v_max=1))
            work = f"solve {topology} of {receivers}: {network.state_count:.2g} states, {kept:,} kept"
            outcome = f"{peak / 1e6:,.0f} MB, {peak / kept:.0f} bytes a kept state"
            results.append(Measurement(work, ours=duration(seconds), outcome=outcome, value=seconds))
    return results


PARTS: dict[str, Callable[[int], list[Measurement]]] = {
    part.__name__: part
    for part in (solve, scale, evaluate, env, learn, start, networks, reach, models, channels)
}
