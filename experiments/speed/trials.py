"""Pieces of our own work that several of `gossip speed`'s measurements time."""

import pickle
import subprocess
import sys
from typing import Any

import gymnasium as gym
import numpy as np

import oracle
from experiments.speed.timing import Trial, timed

TOL = 1e-8  # The width of the bounds on the optimal cost at which every solver stops.
LANES = 4_096
DRAWN_STEPS = 77  # The vector steps whose actions are drawn, and then played `REPLAYS` times.
REPLAYS = 26

# The time of a solve in a fresh interpreter, and how far it raises peak resident memory, which is in KiB.
PROBE = """
import pickle, sys, time, oracle
def peak(): return next(int(line.split()[1]) for line in open("/proc/self/status") if "VmHWM" in line)
model, small, tol = pickle.load(sys.stdin.buffer)
oracle.solve(small); before, started = peak(), time.perf_counter()
oracle.solve(model, tol)
print(time.perf_counter() - started, 1024 * (peak() - before))
"""


def seconds_and_bytes(model: Any, small: Any) -> list[float]:
    """The time and the added peak memory of a solve, in a new process. It needs Linux.

    Args:
        model: A network or a model.
        small: One of the same kind, which is solved first, so that all code is loaded.
    """
    probe = [sys.executable, "-P", "-W", "ignore", "-c", PROBE]
    output = subprocess.check_output(probe, input=pickle.dumps((model, small, TOL)))
    return [float(word) for word in output.split()]


def solving(model: Any) -> Trial:
    """From a network or a model to its `Solution`."""
    return timed(lambda: oracle.solve(model, TOL))


def stepping_lanes(name: str, **fields: Any) -> Trial:
    """Random actions in the vector environment with this id. The answer is the steps made."""
    envs = gym.make_vec(name, LANES, **fields)
    envs.reset(seed=0)
    actions = envs.single_action_space.n  # type: ignore[attr-defined]
    drawn = list(np.random.default_rng(0).integers(actions, size=(DRAWN_STEPS, LANES))) * REPLAYS
    return timed(lambda: sum(1 for _ in map(envs.step, drawn)))
