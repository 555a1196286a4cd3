"""A simulated score, for policies that have no table and networks that are too large to solve."""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from gossip_env import GossipVectorEnv, Network
from gossip_env.arguments import real, whole
from gossip_env.arrays import IntArray
from gossip_env.episodes import draw_actions
from gossip_env.network import checked_network
from oracle.errors import TooLarge
from oracle.policies.forms import (
    Policy,
    as_rule,
    checked_decisions,
    checked_memory,
    is_recurrent,
    stochastic_form,
    uses_predict,
)
from oracle.scoring.evaluation import relative_gap
from oracle.scoring.regret import VectorRegretWrapper


@dataclass(frozen=True)
class SimulatedScore:
    """An estimate of a policy's average cost. No simulation shows a trap that takes long to fall into.

    Attributes:
        interval: A Student-t confidence interval for `average_cost`, over the independent lanes.
        steps: The slots counted, over all lanes.
        cap_mass: The share of them with some age at `v_max`.
        optimal_cost, gap, gap_interval: None unless the estimate is by regret.
    """

    average_cost: float
    interval: tuple[float, float]
    confidence: float
    steps: int
    cap_mass: float
    optimal_cost: float | None = None
    gap: float | None = None
    gap_interval: tuple[float, float] | None = None


def simulate(
    network: Network,
    policy: Policy,
    steps: int = 256_000,
    *,
    lanes: int = 64,
    warm_up: int = 1_000,
    seed: int = 0,
    deterministic: bool = True,
    regret: bool | None = None,
    confidence: float = 0.95,
) -> SimulatedScore:
    """Estimate the average cost of any policy that `evaluate` takes, or of a recurrent one.

    Args:
        steps: The slots to count, over all lanes. Lanes start at all zeros and are never reset.
        warm_up: The slots that each lane plays first, uncounted.
        regret: Whether to estimate ρ* plus the mean regret, which is far more precise than the mean cost
            and gives a gap. By default, whenever the network can be solved.
    """
    from scipy.special import stdtrit

    lanes, warm_up, seed = whole("lanes", lanes, 2), whole("warm_up", warm_up), whole("seed", seed)
    slots, confidence = -(-whole("steps", steps, 1) // lanes), real("confidence", confidence, 0.5, 0.999999)
    envs: Any = GossipVectorEnv(lanes, network=checked_network(network), max_episode_steps=-1)
    best = None
    if regret is not False:
        try:
            envs = VectorRegretWrapper(envs)
            best = envs.solution
        except TooLarge:
            if regret:
                raise

    choose = _player(network, policy, deterministic, lanes, np.random.default_rng([seed, 1]))
    states, _ = envs.reset(seed=seed)
    totals, at_cap = np.zeros(lanes), 0
    for slot in range(-warm_up, slots):
        states, rewards, _, _, info = envs.step(choose(states))
        if slot >= 0:
            totals += info["regret"] if best else -rewards
            at_cap += int((states.max(axis=1) == network.v_max).sum())

    means = totals / slots
    half = float(stdtrit(lanes - 1, (1 + confidence) / 2) * means.std(ddof=1) / np.sqrt(lanes))
    low, high = best.bounds if best else (0.0, 0.0)
    mean = float(means.mean())
    cost, interval = mean + (low + high) / 2, (mean + low - half, mean + high + half)
    measured = cost, interval, confidence, slots * lanes, at_cap / (slots * lanes)
    if best is None:
        return SimulatedScore(*measured)
    gap, gap_low, gap_high = (relative_gap(value, best.average_cost) for value in (cost, *interval))
    return SimulatedScore(*measured, best.average_cost, gap, (gap_low, gap_high))


def _player(
    network: Network, policy: Policy, deterministic: bool, lanes: int, rng: np.random.Generator
) -> Callable[[IntArray], IntArray]:
    """The policy as a function of the lanes' states, which carries its memory from slot to slot."""
    hidden, starting, memory = None, np.ones(lanes, dtype=bool), np.zeros(lanes, dtype=np.int64)

    def actions_of(states: IntArray, answer: Any) -> IntArray:
        decisions = checked_decisions(network, states, answer)
        return decisions if decisions.ndim == 1 else draw_actions(decisions, rng)

    def by_predict(states: IntArray) -> IntArray:
        nonlocal hidden, starting
        answer, hidden = policy.predict(
            states, state=hidden, episode_start=starting, deterministic=deterministic
        )
        starting = np.zeros(lanes, dtype=bool)
        return actions_of(states, answer)

    def by_rule(states: IntArray) -> IntArray:
        nonlocal memory
        actions = actions_of(states, rule.act(states, memory))
        memory = checked_memory(rule, states, memory, actions)
        return actions

    if uses_predict(policy) and "state" in inspect.signature(policy.predict).parameters:
        draws_itself = not deterministic and stochastic_form(policy) is None
        if is_recurrent(network, policy) or draws_itself:
            return by_predict
    rule = as_rule(network, policy, deterministic)
    return by_rule
