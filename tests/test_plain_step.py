"""Each tuned copy of the paper's slot does what the plain `Network.step` does, on random networks.

The solvers' sweeps and the planner's lookahead are held to `oracle.sparse_model` in their own tests, and so
through it to this.
"""

from collections import Counter, defaultdict
from dataclasses import replace
from itertools import product

import numpy as np
import pytest
from hypothesis import assume, given
from hypothesis import strategies as st

import oracle
from gossip_env import GossipEnv, GossipVectorEnv
from gossip_env.beliefs.particles import Tracker
from gossip_env.models.definition import Definition
from gossip_env.network.dynamics import draw_keys, forced_step
from oracle.exact.beliefs.means import means_of, point_of
from oracle.planner.events.skipping import after_next_event, mean_waits, rates_of
from tests import reference

pytestmark = pytest.mark.slow

SAMPLES = 8_192
LIMITED = st.sampled_from(["direct", "none"])


@st.composite
def slots(draw, receivers=(1, 2, 3)):
    """A network, a state and an action."""
    network = draw(reference.any_networks(receivers=receivers))
    # Hypothesis favours the first choices, and in the first states no link could change an age.
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    states = reference.states_of(network)
    return network, states[rng.integers(len(states))], int(rng.integers(len(network.actions)))


def plain_law(network, state, action):
    """{next state: chance}."""
    law = defaultdict(float)
    for chance, following, _ in Definition(network).outcomes(state, action):
        law[following] += chance
    return dict(law)


def plain_cost(network, state, action):
    return Definition(network).outcomes(state, action)[0].cost


def records_law(network, feedback, state, action):
    """The transmitter's records move as the ages would without gossip. With no feedback, all arrives."""
    silent = replace(network, p_v=0)
    return plain_law(silent if feedback == "direct" else replace(silent, p=1), state, action)


def assert_drawn_from(law, states):
    counts = Counter(map(tuple, np.asarray(states).tolist()))
    assert counts.keys() <= law.keys()
    for state, chance in law.items():
        mean = len(states) * chance
        assert counts[state] == pytest.approx(mean, abs=5 * np.sqrt(mean * abs(1 - chance)) + 2)


@given(slots())
def test_the_tests_own_naive_model(slot):
    assert reference.successors(*slot) == pytest.approx(plain_law(*slot))


@given(reference.networks(receivers=(1, 2, 3), family=True, v_max=3))
def test_the_exact_law(network):
    tuned = oracle.sparse_model(network)
    position = {tuple(state): row for row, state in enumerate(tuned.states.tolist())}
    definition = Definition(network)
    for action, matrix in enumerate(tuned.transitions):
        plain = np.zeros(matrix.shape)
        for state, row in position.items():
            for chance, following, cost in definition.outcomes(state, action):
                plain[row, position[following]] += chance
                assert cost == pytest.approx(tuned.costs[row, action], rel=1e-12)
        np.testing.assert_allclose(plain, matrix.toarray(), atol=1e-12)


@given(slots())
def test_the_single_environment(slot):
    network, state, action = slot
    env = GossipEnv(network=network)
    env.reset(seed=0)
    steps = []
    for _ in range(400):
        env.reset(options={"state": state})
        steps.append(env.step(action))
    assert_drawn_from(plain_law(*slot), [step[0] for step in steps])
    assert -steps[0][1] == pytest.approx(plain_cost(*slot))


@pytest.mark.parametrize("receivers", [(2,), (1, 3, 4)], ids=["the pair's kernel", "the general one"])
@given(data=st.data())
def test_the_vector_environment(receivers, data):
    network, state, action = slot = data.draw(slots(receivers))
    lanes = GossipVectorEnv(SAMPLES, network=network)
    lanes.reset(seed=0, options={"state": state})
    reached, rewards, *_ = lanes.step(np.full(SAMPLES, action))
    assert_drawn_from(plain_law(*slot), reached)
    np.testing.assert_allclose(-rewards, plain_cost(*slot))


@given(slots(), LIMITED)
def test_the_records_of_limited_feedback(slot, feedback):
    network, state, action = slot
    lanes = GossipVectorEnv(SAMPLES, network=replace(network, feedback=feedback))
    lanes.reset(seed=0, options={"state": state})
    seen, *_, info = lanes.step(np.full(SAMPLES, action))
    assert_drawn_from(records_law(network, feedback, state, action), seen)
    assert_drawn_from(plain_law(*slot), info["state"])


@given(slots())
def test_the_step_with_forced_draws(slot):
    network, state, action = slot
    links = network.links[network.links > 0]
    delivery = network.delivery[action - 1] if 1 <= action <= network.receivers else 0
    chances = np.r_[network.alpha, delivery, links]
    law = defaultdict(float)
    for events in product((False, True), repeat=len(chances)):
        if chance := np.where(events, chances, 1 - chances).prod():
            after = forced_step(network, np.array([state]), action, *events[:2], np.array(events[2:], bool))
            law[tuple(after[:, 0].tolist())] += chance
    assert law == pytest.approx(plain_law(*slot))


@given(slots())
def test_the_planners_skipping_to_the_next_event(slot):
    network, state, action = slot
    network = replace(network, penalty="linear", weights=1)  # So that it clips no age below the cap.
    rates = rates_of(network)
    keys = draw_keys(np.random.default_rng(0), SAMPLES)
    after = after_next_event(rates, np.tile(state, (SAMPLES, 1)), np.full(SAMPLES, action), keys)
    has_event = np.random.default_rng(1).random(SAMPLES) < 1 / mean_waits(rates, np.array([state]))[0, action]
    assert_drawn_from(plain_law(network, state, action), np.where(has_event[:, None], after, state))


def particles_of(beliefs):
    """The true ages in each particle of each lane, shape (particles, 1 + N)."""
    found = []
    for seen, stale, depth in zip(beliefs.seen, beliefs.stale, beliefs.depths, strict=True):
        lags = np.unpackbits(stale[:depth].view(np.uint8), axis=-1).sum(axis=0, dtype=np.int64)
        found.append(seen[0] + np.vstack([0 * lags[0], lags]).T)
    return np.concatenate(found)


@given(slots(), LIMITED)
def test_the_particle_filters_imagined_observations_and_its_particles(slot, feedback):
    network, state, action = slot
    tracker = Tracker(replace(network, feedback=feedback), words=1)
    rng = np.random.default_rng(0)
    states = np.tile(state, (SAMPLES, 1))
    actions = np.full(SAMPLES, action)
    seen = tracker.imagined(states, actions, rng.random((SAMPLES, 2)))
    assert_drawn_from(records_law(network, feedback, state, action), seen)
    # Over all observations, the posteriors average to the prior. One particle of a lane is a draw from it.
    before = tracker.start(states)._replace(keys=rng.integers(2**63, size=SAMPLES, dtype=np.uint64))
    assert_drawn_from(plain_law(*slot), particles_of(tracker.after(before, actions, seen))[::64])


@given(slots(receivers=(1, 2)), LIMITED)
def test_the_four_means_of_a_pairs_belief(slot, feedback):
    network, state, action = slot
    network = replace(network, penalty="linear", v_max=network.v_max + 1)  # They leave out the cap.
    assume(np.min(network.weights) > 0)  # They also leave out an age that costs nothing.
    means = means_of(replace(network, feedback=feedback))
    point = point_of(np.array([state]))
    law = plain_law(network, state, action)
    expected = np.array(list(law.values())) @ point_of(np.array(list(law)))
    assert means.chances[action] @ means.following(point)[0, action] == pytest.approx(expected)
    cost = means.rises @ point[0] + means.action_costs[action]
    assert cost == pytest.approx(plain_cost(network, state, action))
