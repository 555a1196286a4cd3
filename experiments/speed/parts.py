"""The measurements. Each takes the number of repeats, and returns rows."""

import subprocess
import sys
from collections.abc import Callable
from functools import partial
from typing import Any

import gymnasium as gym
import numpy as np

import agents
import oracle
from experiments.speed import peers
from experiments.speed.timing import Result, Trial, duration, interleaved, slow_down, speed_up, timed
from gossip_env import SCENARIOS, Network
from gossip_env.env import ENV_ID
from oracle.law.states import index_of

MEDIUM, LARGE, TOL = Network(v_max=60), Network(v_max=300), 1e-8
LANES, VECTOR_STEPS, SINGLE_STEPS, LEARNING_STEPS = 4_096, 2_002, 50_000, 100_000
SOLVE = "solve, v_max = 60"

# Peak resident memory of a fresh interpreter, before and after the large solve. On Linux it is in KiB.
MEMORY_PROBE = """
import gossip_env, oracle
def peak(): return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
oracle.solve(gossip_env.Network()); before = peak()
oracle.solve(gossip_env.Network(v_max={v_max}), {tol}); print(1024 * (peak() - before))
"""


def _solving(network: Network) -> Trial:
    return timed(lambda: oracle.solve(network, TOL))


def solve(repeats: int) -> list[Result]:
    model = oracle.sparse_model(MEDIUM)
    trials = {"ours": _solving(MEDIUM), "SciPy RVI loop": peers.scipy_rvi(model, TOL)}
    missing = [package for package in ("mdpsolver", "stormpy") if not peers.is_installed(package)]
    if "mdpsolver" not in missing:
        # Its slower algorithms need many minutes at this size, so a smaller one picks the two fastest.
        first = interleaved(peers.mdpsolver_trials(oracle.sparse_model(Network()), TOL), 1)
        variants = peers.mdpsolver_trials(model, TOL)
        trials |= {name: variants[name] for name in sorted(first, key=lambda name: first[name][0])[:2]}
    if "stormpy" not in missing:
        trials["Storm"] = peers.storm(model)
    times = interleaved(trials, repeats)
    ours, best = times.pop("ours")

    def row(peer: str, cost: float, target: float | None, within: float) -> Result:
        return speed_up(SOLVE, peer, ours, times[peer][0], target, abs(cost - best.average_cost) <= within)

    results = [row("SciPy RVI loop", times["SciPy RVI loop"][1], 15, TOL)]
    if "mdpsolver" not in missing:
        fastest = min(
            (name for name in times if name.startswith("mdpsolver")), key=lambda name: times[name][0]
        )
        its_cost = oracle.evaluate(
            MEDIUM, lambda states: times[fastest][1][index_of(MEDIUM, states)]
        ).average_cost
        results.insert(0, row(fastest, its_cost, 30, TOL))
    if "stormpy" not in missing:
        results.append(row("Storm", times["Storm"][1], None, 1e-5))
    return results + [
        Result(SOLVE, package, outcome="not installed: see the [bench] extra") for package in missing
    ]


def scale(repeats: int) -> list[Result]:
    times = interleaved({"large": _solving(LARGE), "medium": _solving(MEDIUM)}, repeats)
    large, medium = (seconds / (best.iterations * len(best.values)) for seconds, best in times.values())
    agrees = abs(times["large"][1].average_cost - times["medium"][1].average_cost) <= TOL
    results = [slow_down("solve, v_max = 300: per state and sweep", "v_max = 60", large, medium, 2, agrees)]
    if sys.platform == "linux":
        probe = [sys.executable, "-c", MEMORY_PROBE.format(v_max=LARGE.v_max, tol=TOL)]
        each = int(subprocess.check_output(probe)) / LARGE.state_count
        work = "solve, v_max = 300: peak memory"
        results.append(
            Result(work, outcome=f"{each:.1f} bytes a state", value=each, target="≤ 32", met=each <= 32)
        )
    return results


def evaluate(repeats: int) -> list[Result]:
    policy = agents.SampleTransmitThreshold(MEDIUM)
    times = interleaved(
        {"evaluate": timed(lambda: oracle.evaluate(MEDIUM, policy)), "solve": _solving(MEDIUM)}, 5 * repeats
    )
    low, high = oracle.simulate(MEDIUM, policy, confidence=0.999).interval
    agrees = low <= times["evaluate"][1].average_cost <= high
    return [
        slow_down(
            "evaluate a threshold policy, v_max = 60",
            "solve",
            times["evaluate"][0],
            times["solve"][0],
            3,
            agrees,
        )
    ]


def env(repeats: int) -> list[Result]:
    """Random actions, drawn beforehand. Resets and time limits count."""
    rng = np.random.default_rng(0)

    def stepping_lanes(name: str) -> Trial:
        envs = gym.make_vec(name, LANES)
        envs.reset(seed=0)
        actions = list(rng.integers(envs.single_action_space.n, size=(77, LANES))) * (VECTOR_STEPS // 77)  # type: ignore[attr-defined]
        return timed(lambda: sum(1 for _ in map(envs.step, actions)))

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
        (f"vector step, {LANES:,} lanes", "CartPole-v1", stepping_lanes, 5.0),
        ("single step", "FrozenLake-v1", stepping_one, 2.5),
    ):
        times = interleaved({name: make(name) for name in (ENV_ID, peer)}, repeats)
        ours, theirs = (seconds / steps for seconds, steps in times.values())
        results.append(speed_up(work, peer, ours, theirs, target))
    return results


def learn(repeats: int) -> list[Result]:
    """Both agents with their defaults, on the eight lanes that suit PPO."""

    def training(learner: Any, steps: int) -> Any:
        return learner(gym.make_vec(ENV_ID, 8), seed=0).learn(steps)

    learners = {"ours": agents.ThresholdPG, "ppo": agents.PPO}
    for learner in learners.values():
        training(learner, 1_000)
    times = interleaved(
        {name: timed(partial(training, one, LEARNING_STEPS)) for name, one in learners.items()},
        repeats,
        False,
    )
    agrees = all(oracle.evaluate(Network(), agent).gap < 0.05 for _, agent in times.values())
    return [
        speed_up(
            f"ThresholdPG, {LEARNING_STEPS:,} steps", "PPO", times["ours"][0], times["ppo"][0], 10, agrees
        )
    ]


def start(repeats: int) -> list[Result]:
    limits = {"--help": 0.5, "solve": 1.5}
    run = partial(subprocess.run, capture_output=True, check=True)
    times = interleaved(
        {word: timed(partial(run, [sys.executable, "-m", "experiments", word])) for word in limits}, repeats
    )
    return [
        Result(
            f"gossip {word}",
            outcome=duration(seconds),
            value=seconds,
            target=f"≤ {limits[word]} s",
            met=seconds <= limits[word],
        )
        for word, (seconds, _) in times.items()
    ]


def networks(repeats: int) -> list[Result]:
    sizes = {name: SCENARIOS[name] for name in ("line-3", "ring-4", "star-4")}
    sizes |= {
        f"complete-{n}": Network(alpha=0.3, receivers=n, v_max=v_max) for n, v_max in ((4, 12), (5, 10))
    }
    times = interleaved(
        {name: timed(partial(oracle.solve, network)) for name, network in sizes.items()}, repeats
    )
    return [
        Result(f"solve {name}, {sizes[name].state_count:,} states", outcome=duration(seconds), value=seconds)
        for name, (seconds, _) in times.items()
    ]


PARTS: dict[str, Callable[[int], list[Result]]] = {
    part.__name__: part for part in (solve, scale, evaluate, env, learn, start, networks)
}
