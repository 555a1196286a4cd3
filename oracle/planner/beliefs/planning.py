"""Plan for limited feedback: fit the value of a belief, and simulate its greedy policy for the cost.

The fit runs on `time_scaled(network)`, which is the network itself unless its source is slow or its costs
are far from 1. The cost is always simulated on the network itself.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from gossip_env import GossipVectorEnv, Network
from gossip_env.support.arrays import FloatArray
from oracle.planner.beliefs.basis import outline_of
from oracle.planner.beliefs.fitting import Fit
from oracle.planner.beliefs.time_scaling import TimeScaledValue, time_scaled
from oracle.planner.beliefs.value import BeliefValue, Features
from oracle.planner.measuring import Cost, Step, settled_cost
from oracle.planner.value import Value

ROUNDS = 27  # Of policy iteration. They trade the plan's quality against its time.
EARLY_DECAY = 0.6  # The share of the old data that a round keeps. It is low while the policy changes much.
LATE_DECAY = 0.9  # The same in the last third of the rounds, which average out the noise.
FEWEST_LANES = 128  # Their spread gives the cost's interval.
SCORED_RECEIVERS = 768  # Lanes times receivers, so that a small network, which is quick, gets more lanes.
WARM_UP = 400  # In slots, for the lanes to forget their start in the all-zero state.
SCORED_SLOTS = 2_000  # More would narrow the cost's interval, and take longer.


@lru_cache(maxsize=4)
def features_of(network: Network) -> Features:
    return Features(outline_of(network), network)


def value_from(network: Network, weights: FloatArray) -> BeliefValue:
    """The network's value function, given weights that were fitted on `time_scaled(network)`."""
    scaled = time_scaled(network)
    features = features_of(network)
    if scaled is network:
        return BeliefValue(features, weights)
    return TimeScaledValue(features, BeliefValue(Features(features.outline, scaled), weights))


def fitted_value(network: Network, seed: int, advance: Callable[[], None]) -> BeliefValue:
    """Run the rounds of approximate policy iteration, in simulated beliefs. Each round calls `advance`."""
    features = Features(features_of(network).outline, time_scaled(network))
    rng = np.random.default_rng([seed, 0])
    fit = Fit(features, rng)
    value = BeliefValue(features, features.outline.first_weights())
    for number in range(ROUNDS):
        value = fit.improved(value, EARLY_DECAY if number < 2 * ROUNDS / 3 else LATE_DECAY)
        advance()
    return value_from(network, value.weights)


def simulated_cost(value: BeliefValue, control: Value, seed: int) -> Cost:
    """The average cost of the policy that is greedy for `value`.

    Args:
        control: Any relative value U of the true state, from which a control variate is made. The nearer it
            is to the optimal one, the narrower the interval.
    """
    return settled_cost(value.features.network, _steps(value, control, seed), WARM_UP, SCORED_SLOTS)


def _steps(value: BeliefValue, control: Value, seed: int) -> Iterator[Step]:
    """Play in the real environment for ever, and yield each slot with its true states."""
    network = value.features.network
    tracker = value.features.tracker
    lanes = np.arange(max(FEWEST_LANES, SCORED_RECEIVERS // max(network.receivers, 2)))
    envs = GossipVectorEnv(len(lanes), network=network, max_episode_steps=-1)
    seen, info = envs.reset(seed=int(np.random.default_rng([seed, 2]).integers(2**62)))
    beliefs = tracker.start(seen)
    while True:
        states = info["state"]
        actions = value.actions(beliefs)
        seen, rewards, _, _, info = envs.step(actions)
        beliefs = tracker.after(beliefs, actions, seen)
        values, q = control.u_and_q(states)
        yield Step(states, -rewards, q[lanes, actions] - values + rewards)
