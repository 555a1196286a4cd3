"""Plan for limited feedback: fit the value of a belief, and score the policy that is greedy for it."""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from gossip_env import GossipVectorEnv, Network
from gossip_env.support.arrays import FloatArray
from oracle.planner.beliefs.basis import outline_of
from oracle.planner.beliefs.fitting import Fit
from oracle.planner.beliefs.time_scaling import QuickenedValue, quickened
from oracle.planner.beliefs.value import BeliefValue, Features
from oracle.planner.measuring import Cost, Step, settled_cost
from oracle.planner.value import Value

ROUNDS, EARLY_FADE, LATE_FADE = 27, 0.6, 0.9
FEWEST_LANES, SCORED_RECEIVERS, WARM_UP, SCORED_SLOTS = 128, 768, 400, 2_000


@lru_cache(maxsize=4)
def features_of(network: Network) -> Features:
    return Features(outline_of(network), network)


def value_from(network: Network, weights: FloatArray) -> BeliefValue:
    """The value of weights that were fitted on the network's likeness."""
    likeness, features = quickened(network), features_of(network)
    if likeness is network:
        return BeliefValue(features, weights)
    return QuickenedValue(features, BeliefValue(Features(features.outline, likeness), weights))


def fitted_value(network: Network, seed: int, advance: Callable[[], None]) -> BeliefValue:
    """Each round plays the greedy policy of the last one's value, in beliefs alone."""
    features = Features(features_of(network).outline, quickened(network))
    rng = np.random.default_rng([seed, 0])
    fit, value = Fit(features, rng), BeliefValue(features, features.outline.first_weights())
    for number in range(ROUNDS):
        value = fit.improved(value, EARLY_FADE if number < 2 * ROUNDS / 3 else LATE_FADE)
        advance()
    return value_from(network, value.weights)


def simulated_cost(value: BeliefValue, control: Value, seed: int) -> Cost:
    """Its policy's cost on the network itself.

    Args:
        control: Any U of the true state. The nearer to the optimal one, the narrower the interval.
    """
    return settled_cost(value.features.network, _steps(value, control, seed), WARM_UP, SCORED_SLOTS)


def _steps(value: BeliefValue, control: Value, seed: int) -> Iterator[Step]:
    network, tracker = value.features.network, value.features.tracker
    lanes = np.arange(max(FEWEST_LANES, SCORED_RECEIVERS // max(network.receivers, 2)))
    envs = GossipVectorEnv(len(lanes), network=network, max_episode_steps=-1)
    seen, info = envs.reset(seed=int(np.random.default_rng([seed, 2]).integers(2**62)))
    beliefs = tracker.start(seen)
    while True:
        states, actions = info["state"], value.actions(beliefs)
        seen, rewards, _, _, info = envs.step(actions)
        beliefs = tracker.after(beliefs, actions, seen)
        values, q = control.u_and_q(states)
        yield Step(states, -rewards, q[lanes, actions] - values + rewards)
