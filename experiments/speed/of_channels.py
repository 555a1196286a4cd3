"""The measurements of `gossip speed` on shared channels: how the work grows from 100 users to 1,000."""

import tracemalloc
from dataclasses import replace

import gymnasium as gym
import numpy as np

import oracle
from experiments.speed.timing import Measurement, Trial, interleaved, slow_down, timed
from gossip_env import MODELS, SharedChannels
from gossip_env.model_env import MODEL_ENV_ID
from oracle.law.shared import forget_shared_listings

GROWTH = 10  # So many times the users, and the channels, of `mixed-100`.
LANES = 16
STEPS = 200
SAME = 1e-6  # The bound is in proportion to the users, within this share.


def channels(repeats: int) -> list[Measurement]:
    """The bound and the plan from scratch, and a vector step, with three kinds of user."""
    few = MODELS["mixed-100"]
    assert isinstance(few, SharedChannels)
    many = replace(few, users=tuple(few.users) * GROWTH, channels=few.channels * GROWTH)

    def each_kind() -> None:
        forget_shared_listings()
        for kind in few.kinds:
            oracle.solve(kind)

    trials = {"many": timed(lambda: _yardsticks(many)), "few": timed(lambda: _yardsticks(few))}
    (with_many, high), (with_few, low), (solving, _) = interleaved(
        trials | {"kinds": timed(each_kind)}, repeats
    ).values()
    agrees = abs(high - GROWTH * low) <= SAME * high
    many_bytes, few_bytes = _peak_bytes(many), _peak_bytes(few)
    (step_many, _), (step_few, _) = interleaved(
        {"many": _stepping(many), "few": _stepping(few)}, repeats
    ).values()
    work = "bound and plan, 1,000 users"
    growth = many_bytes / few_bytes
    return [
        slow_down(work, "solving each kind", with_many, solving, 10),
        slow_down(work, "100 users", with_many, with_few, None, agrees),
        Measurement(
            f"{work}: peak memory",
            "100 users",
            f"{many_bytes / 1e6:.2g} MB",
            f"{few_bytes / 1e6:.2g} MB",
            f"{growth:.2f}× the memory",
            growth,
        ),
        slow_down(
            f"vector step, 1,000 users, {LANES} lanes", "100 users", step_many / STEPS, step_few / STEPS, None
        ),
    ]


def _yardsticks(shared: SharedChannels) -> float:
    """List the kinds, and find the plan and its cost. Returns the bound."""
    forget_shared_listings()
    oracle.plan(shared)
    return oracle.lower_bound(shared)


def _peak_bytes(shared: SharedChannels) -> int:
    """The most that Python and NumPy hold at once for the yardsticks."""
    tracemalloc.start()
    try:
        _yardsticks(shared)
        return tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()


def _stepping(shared: SharedChannels) -> Trial:
    envs = gym.make_vec(MODEL_ENV_ID, LANES, model=shared)
    envs.reset(seed=0)
    priorities = np.random.default_rng(0).random((STEPS, LANES, len(shared.users)), dtype=np.float32)
    return timed(lambda: sum(1 for _ in map(envs.step, priorities)))
