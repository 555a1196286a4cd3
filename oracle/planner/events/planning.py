"""Plan from event to event, for networks with a rare event, a dear action or a weak direct link.

An *event* is anything that moves an age. This module says which networks need that, runs the fit, chooses
whether a guard acts at the cap on ages, and simulates the policy for its cost. Each use of random numbers has
a stream [seed, k] of its own.
"""

from collections.abc import Callable, Iterator
from itertools import islice

import numpy as np

from gossip_env import Network
from gossip_env.network.dynamics import draw_keys
from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import IntArray
from oracle.chains.pace import is_slow
from oracle.planner.acting import CapRule, age_price, some_at_cap
from oracle.planner.basis import Basis
from oracle.planner.events.fitting import fit_on_events
from oracle.planner.events.policy import EventPolicy
from oracle.planner.events.skipping import after_next_event
from oracle.planner.measuring import Cost, Step, count_of, settled_cost

DEAR = 20  # An action is dear if it costs more than this many ages at all receivers.
WEAK = (
    0.2  # A direct link is weak if its chance is under this: a delivery then takes most of a usual rollout.
)
LANES = 128  # Their spread gives the cost's interval.
WARM_UP = 200  # In events, as are the next three. The lanes must forget where they started.
STAGGER = 1_000  # Many times the longest cycle that a policy is likely to have.
TRIAL_EVENTS = 300  # For a rough cost, which only has to rank two rules at the cap.
SCORED_EVENTS = 2_000  # For the reported cost. More would narrow its interval, and take longer.
UNSEEN = 3  # The rule of three: what did not happen in n events has a chance under 3 / n, at 95% confidence.


def needs_events(network: Network) -> bool:
    """Whether the usual rollouts, of a few slots, are too short to show what an action is worth."""
    if network.alpha == 0:
        return False
    has_dear_action = network.action_costs.max() > DEAR * age_price(network)
    has_weak_link = ((network.delivery > 0) & (network.delivery < WEAK)).any()
    return is_slow(network) or bool(has_dear_action or has_weak_link)


def planned_on_events(
    basis: Basis, seed: int, advance: Callable[[], None]
) -> tuple[EventPolicy, CapRule, Cost]:
    """A fitted policy, the better rule at the cap for it, and their cost. Each round calls `advance`."""
    policy = fit_on_events(basis, seed, advance)
    cap_rule = min((CapRule.GUARDED, CapRule.GREEDY), key=lambda rule: _trial_cost(policy, rule, seed))
    starts = _staggered_states(policy, cap_rule, seed)
    cost = settled_cost(basis.network, _steps(policy, cap_rule, starts, [seed, 2]), WARM_UP, SCORED_EVENTS)
    # A good U leaves no noise but that of rare events, of which the lanes may have met none.
    unseen = UNSEEN * cost.mean / (LANES * SCORED_EVENTS)
    return policy, cap_rule, cost._replace(half=cost.half + unseen)


def _trial_cost(policy: EventPolicy, cap_rule: CapRule, seed: int) -> float:
    """A rough cost. Half of the lanes start at the cap, so that a trap there shows."""
    network = policy.value.basis.network
    zeros = np.zeros((LANES, 1 + network.receivers), dtype=np.int64)
    starts = some_at_cap(zeros, policy.rates.top, network.samples)
    steps = islice(_steps(policy, cap_rule, starts, [seed, 1]), WARM_UP, None)
    return count_of(network, steps, TRIAL_EVENTS).cost.mean


def _staggered_states(policy: EventPolicy, cap_rule: CapRule, seed: int) -> IntArray:
    """A start for each lane: its state at a random step of a run from the all-zero state.

    Lanes that start together stay in phase through a long cycle. They then share an error that their spread
    does not show.
    """
    starts = np.zeros((LANES, 1 + policy.value.basis.network.receivers), dtype=np.int64)
    taken_at = np.random.default_rng([seed, 3]).integers(STAGGER, size=LANES)
    for number, step in enumerate(islice(_steps(policy, cap_rule, starts.copy(), [seed, 4]), STAGGER)):
        starts[taken_at == number] = step.states[taken_at == number]
    return starts


def _steps(policy: EventPolicy, cap_rule: CapRule, states: IntArray, seed: list[int]) -> Iterator[Step]:
    """Play from these states for ever, and yield a step for each event."""
    network = policy.value.basis.network
    rng = np.random.default_rng(seed)
    age_costs = costs_of(network)
    action_costs = network.action_costs
    while True:
        choice = policy.choose(cap_rule, states)
        costs = age_costs.of(states) + action_costs[choice.actions]
        yield Step(states, costs, choice.residuals - costs, choice.waits)
        states = after_next_event(policy.rates, states, choice.actions, draw_keys(rng, len(states)))
