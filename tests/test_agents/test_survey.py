"""ThresholdPG's survey finds a network's proportions from play, and its features follow them."""

from dataclasses import replace

import numpy as np
import pytest

import agents
import oracle
from agents.shared.experience import Stream
from agents.shared.task import Task
from agents.threshold_pg.graph.stale_features import Levels
from agents.threshold_pg.graph.survey import FLOOR, Survey
from gossip_env import SCENARIOS, GossipVectorEnv, Network

pytestmark = pytest.mark.slow

RING = SCENARIOS["ring-10"]
WEIGHTS = np.linspace(0.5, 1.5, 10)
UNEQUAL = Network(0.4, p_v=RING.links * np.linspace(0.4, 1.6, 10), weights=WEIGHTS, v_max=20)


def random_play(network, slots=20_000):
    """The task, and slots in which each action is as likely."""
    task = Task(network.receivers, network.v_max, False)
    rng = np.random.default_rng(0)
    stream = Stream(GossipVectorEnv(50, network=network), task, rng)
    return task, stream.play(lambda states: rng.integers(task.actions, size=len(states)), slots)


def surveyed(network):
    task, batch = random_play(network)
    return Survey.of(task, network.links > 0, batch)


def some_states(count=200):
    states = np.random.default_rng(0).integers(21, size=(count, 11))
    states[:, 0] = states.min(axis=1)
    return states


def test_it_finds_the_links_and_the_weights_up_to_a_factor():
    survey = surveyed(UNEQUAL)
    linked = UNEQUAL.links > 0
    assert np.corrcoef(survey.links[linked], UNEQUAL.links[linked])[0, 1] > 0.95
    np.testing.assert_array_equal(survey.links > 0, linked)
    np.testing.assert_allclose(survey.weights, WEIGHTS, rtol=0.01)


def test_noise_does_not_make_equal_links_unequal():
    np.testing.assert_array_equal(surveyed(RING).links, RING.links > 0)


def test_levels_count_more_towards_a_deadline_and_hardly_at_all_past_it():
    slopes = surveyed(Network(0.4, receivers=10, topology="ring", penalty=(0, 0, 0, 0, 5), v_max=20)).slopes
    np.testing.assert_allclose(slopes[1:4] / slopes[2:5], 0.6, rtol=0.01)
    np.testing.assert_array_equal(slopes[5:], FLOOR)


@pytest.mark.parametrize(
    ("network", "teams"),
    [
        (RING, 1),
        (replace(UNEQUAL, weights=1), 10),
        (replace(RING, weights=WEIGHTS), 10),
        (SCENARIOS["hubs-30"], 1),
    ],
    ids=["even", "links", "weights", "too-many"],
)
def test_receivers_are_their_own_teams_where_they_differ_and_are_not_too_many(network, teams):
    levels = Levels(Task(network.receivers, network.v_max, False), surveyed(network))
    assert len(set(levels.teams)) == teams


@pytest.mark.parametrize("reward", [0.0, -3.0])
def test_rewards_that_show_nothing_leave_all_equal(reward):
    task, batch = random_play(RING, 1_000)
    survey = Survey.of(task, RING.links > 0, batch._replace(rewards=np.full(1_000, reward)))
    np.testing.assert_array_equal(np.r_[survey.weights, survey.slopes], 1)


def test_the_rewards_units_do_not_matter():
    task, batch = random_play(UNEQUAL, 5_000)
    plain, scaled = (
        Survey.of(task, UNEQUAL.links > 0, batch._replace(rewards=rewards))
        for rewards in (batch.rewards, 1e-9 * (batch.rewards + 7))
    )
    np.testing.assert_allclose(np.r_[scaled.weights, scaled.slopes], np.r_[plain.weights, plain.slopes], 1e-6)


def test_the_features_are_the_sums_that_define_them():
    slopes = 1.0 + np.arange(21)
    levels = Levels(Task(10, 20, False), Survey(UNEQUAL.links, WEIGHTS, slopes))
    states = some_states()
    f = levels.of(states)
    own_levels = slopes.cumsum()[states[:, 1:]] - slopes.cumsum()[states[:, :1]]
    single_receivers = f[:, : levels.steps.shape[2]]  # They are the first class, and its knots sum to 1.
    np.testing.assert_allclose(single_receivers.sum(axis=1), own_levels @ WEIGHTS)
    np.testing.assert_allclose(f[:, levels.parts.ages].sum(axis=1), states[:, 1:] @ WEIGHTS)
    older = levels.of(np.minimum(states + 1, 20))
    np.testing.assert_allclose(levels.of(states, 0.3, v_tx_grows=True), 0.7 * f + 0.3 * older)


def trained(steps):
    return agents.ThresholdPG(GossipVectorEnv(50, network=UNEQUAL), seed=0).learn(steps)


def test_the_surveyed_actor_is_still_the_agents_module_and_equals_its_kernel():
    agent = trained(5_000)
    states = some_states(20)
    np.testing.assert_allclose(agent.actor(states)[0].detach(), agent.indices(states), atol=1e-8)


@pytest.mark.parametrize("steps", [0, 3_000, 5_000])
def test_a_saved_agent_acts_the_same_and_gets_its_survey(steps, tmp_path):
    agent = trained(steps)
    agent.save(tmp_path / "agent.npz")
    loaded = agents.load(tmp_path / "agent.npz", GossipVectorEnv(50, network=UNEQUAL))
    np.testing.assert_array_equal(loaded.probabilities(some_states()), agent.probabilities(some_states()))
    loaded.learn(5_000 - steps).save(tmp_path / "agent.npz")
    np.testing.assert_allclose(np.load(tmp_path / "agent.npz")["survey.weights"], WEIGHTS, rtol=0.01)


@pytest.mark.parametrize(
    ("steps", "name"), [(5_000, "survey.links"), (5_000, "survey.slopes"), (500, "early.actions")]
)
def test_a_damaged_survey_is_refused(steps, name, tmp_path):
    trained(steps).save(tmp_path / "agent.npz")
    arrays = dict(np.load(tmp_path / "agent.npz"))
    np.savez(tmp_path / "agent.npz", **arrays | {name: -arrays[name]})
    with pytest.raises(ValueError, match=name.split(".")[0]):
        agents.load(tmp_path / "agent.npz")


def test_it_comes_near_the_best_known_cost_under_a_deadline_on_unequal_links():
    network = SCENARIOS["hubs-30"]
    agent = agents.ThresholdPG(GossipVectorEnv(100, network=network), seed=0).learn(50_000)
    assert oracle.simulate(network, agent, steps=25_600, warm_up=200).gap_to_best_known < 0.025


def test_it_comes_near_the_best_known_cost_where_unequal_receivers_wait_for_each_other():
    network = SCENARIOS["islands-16"]
    agent = agents.ThresholdPG(GossipVectorEnv(100, network=network), seed=0).learn(100_000)
    assert oracle.simulate(network, agent, steps=25_600, warm_up=200).gap_to_best_known < 0.025
