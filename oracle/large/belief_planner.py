"""Plan for limited feedback: fit the value of a belief, and score the policy that is greedy for it."""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from gossip_env import GossipVectorEnv, Network
from gossip_env.beliefs.fitting import Fit
from gossip_env.beliefs.form import outline_of
from gossip_env.beliefs.value import BeliefValue, Features
from oracle.intervals import controlled_mean
from oracle.large.value import Value

ROUNDS, EARLY_FADE, LATE_FADE = 27, 0.6, 0.9
FEWEST_LANES, SCORED_RECEIVERS, WARM_UP, SCORED_SLOTS = 128, 768, 400, 2_000


@lru_cache(maxsize=4)
def features_of(network: Network) -> Features:
    return Features(outline_of(network), network)


def fitted_value(network: Network, seed: int, advance: Callable[[], None]) -> BeliefValue:
    """Each round plays the greedy policy of the last one's value, in beliefs alone."""
    features, rng = features_of(network), np.random.default_rng([seed, 0])
    fit, value = Fit(features, rng), BeliefValue(features, features.outline.first_weights())
    for number in range(ROUNDS):
        value = fit.improved(value, EARLY_FADE if number < 2 * ROUNDS / 3 else LATE_FADE)
        advance()
    return value


def simulated_cost(value: BeliefValue, control: Value, seed: int) -> tuple[float, float]:
    """Its policy's cost on the network itself, and half of a 95% interval.

    Args:
        control: Any U of the true state. The nearer to the optimal one, the narrower the interval.
    """
    network, tracker = value.features.network, value.features.tracker
    lanes = np.arange(max(FEWEST_LANES, SCORED_RECEIVERS // max(network.receivers, 2)))
    envs = GossipVectorEnv(len(lanes), network=network, max_episode_steps=-1)
    seen, info = envs.reset(seed=int(np.random.default_rng([seed, 2]).integers(2**62)))
    beliefs, totals = tracker.start(seen), np.zeros((2, len(lanes)))
    for slot in range(-WARM_UP, SCORED_SLOTS):
        states, actions = info["state"], value.actions(beliefs)
        seen, rewards, _, _, info = envs.step(actions)
        beliefs = tracker.after(beliefs, actions, seen)
        if slot >= 0:
            values, q = control.u_and_q(states)
            totals += [-rewards, q[lanes, actions] - values + rewards]
    return controlled_mean(totals[0] / SCORED_SLOTS, totals[1] / SCORED_SLOTS, 0.95)
