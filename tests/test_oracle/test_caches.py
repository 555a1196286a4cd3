"""An answer from a cache, in memory or on disk, is the one that would be computed afresh."""

import errno
import zipfile
from concurrent.futures import ThreadPoolExecutor

import filelock
import numpy as np
import pytest

import agents
import oracle
from agents.baselines.threshold_search import best_thresholds
from gossip_env import Network
from gossip_env.drawing.layout import receiver_places
from gossip_env.network.parameters import FEEDBACKS, FIELDS, with_fields
from oracle import cache
from oracle.exact.rvi import _solved_once, remembered_cost, remembered_solution
from oracle.planner.planning import basis_of, plan_file

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

BASE = Network(0.4, 0.7, 0.3, v_max=3, receivers=3, topology="line", penalty=[0, 1, 2, 3, 4, 5])
CHANGES = {
    "alpha": [0.6],
    "p": [[0.7, 0.7, 0.3]],
    "p_v": [[0.3, 0.3, 0.8]],
    "c_tx": [1],
    "c_s": [1],
    "v_max": [4],
    "receivers": [2],
    "topology": ["star"],
    "weights": [[1, 1, 3]],
    # The last three differ only past the cap.
    "penalty": [[0, 1, 2, 6, 7, 8], [0, 1, 2, 3, 100], [0, 1, 2, 3], "linear"],
    "sampling": ["instant"],
}
IN_MEMORY = remembered_cost, _solved_once, basis_of, best_thresholds, receiver_places


def answers(network):
    """All that is ever cached for a network."""
    planned = oracle.plan(network)
    states = oracle.all_states(network)
    baseline = agents.RoundRobinThreshold(network)
    return {
        "plan": (planned.average_cost, planned.q(states).tolist(), planned.policy(states).tolist()),
        "bound": oracle.lower_bound(network),
        "optimum": oracle.evaluate(network, baseline).optimal_cost,
        "solution": remembered_solution(network).values.tolist(),
        "thresholds": (baseline.theta_s, baseline.theta_t),
        "places": receiver_places(network).tolist(),
    }


@pytest.mark.slow
def test_each_field_changed_in_turn_gets_a_fresh_answer(hasty_yardsticks, monkeypatch, tmp_path):
    assert {*CHANGES, "feedback"} == set(FIELDS)
    networks = [with_fields(BASE, {name: value}) for name, values in CHANGES.items() for value in values]
    before = answers(BASE)
    after_the_others = [answers(network) for network in networks]
    for number, (network, cached) in enumerate(zip(networks, after_the_others, strict=True)):
        monkeypatch.setenv("GOSSIP_ENV_CACHE", str(tmp_path / str(number)))
        for function in IN_MEMORY:
            function.cache_clear()
        assert before != cached == answers(network), network


@pytest.mark.slow
def test_each_feedback_has_its_own_plan(hasty_yardsticks):
    networks = [with_fields(BASE, {"feedback": feedback}) for feedback in FEEDBACKS]
    plans = [oracle.plan(network) for network in networks]
    assert [planned.network for planned in plans] == networks
    assert len({planned.average_cost for planned in plans}) == 3


@pytest.mark.slow
def test_a_plans_claim_is_true_whatever_was_planned_before(monkeypatch, tmp_path):
    monkeypatch.setenv("GOSSIP_ENV_CACHE", str(tmp_path))
    oracle.plan(Network(v_max=6))
    network = Network(v_max=6, penalty=[0, 1, 2, 3, 4, 5, 6, 100])
    planned = oracle.plan(network)
    assert oracle.evaluate(network, planned).average_cost == pytest.approx(planned.average_cost, rel=0.003)


@pytest.mark.slow
def test_no_flipped_bit_of_a_cached_plan_gives_another_plan(rough_plans):
    network = Network(v_max=2)
    cost = oracle.plan(network).average_cost
    name = plan_file(network)
    path = cache.cache_folder() / name
    true = cache.stored(name)
    whole = path.read_bytes()
    with zipfile.ZipFile(path) as archive:
        directory = archive.start_dir
    places = [*range(0, directory, 7), *range(directory, len(whole))]
    for place, bit in zip(
        places, np.random.default_rng(0).integers(8, size=len(places)).tolist(), strict=True
    ):
        path.write_bytes(whole[:place] + bytes([whole[place] ^ 1 << bit]) + whole[place + 1 :])
        if (found := cache.stored(name)) is not None:
            np.testing.assert_equal(found, true)
    path.write_bytes(whole[:directory] + whole[directory:].replace(b"cost.npy", b"cosu.npy"))
    assert oracle.plan(network).average_cost == cost


def test_another_networks_file_under_this_name_is_not_believed(rough_plans):
    oracle.plan(Network(v_max=2))
    other = plan_file(Network(v_max=3))
    (cache.cache_folder() / plan_file(Network(v_max=2))).rename(cache.cache_folder() / other)
    assert cache.stored(other) is None


@pytest.mark.parametrize(
    ("holder", "name", "error"),
    [
        (filelock.FileLock, "acquire", NotImplementedError("no flock")),
        (np, "savez_compressed", OSError(errno.ENOSPC, "No space left on device")),
    ],
)
def test_a_folder_without_locks_or_room_still_gives_the_answer(rough_plans, monkeypatch, holder, name, error):
    def fail(*_, **__):
        raise error

    monkeypatch.setattr(holder, name, fail)
    assert 0 < oracle.lower_bound(Network(v_max=2)) <= oracle.solve(Network(v_max=2)).bounds[1]
    assert not list(cache.cache_folder().glob("*.partial"))


def test_of_those_that_need_one_answer_at_once_one_computes_it(rough_plans):
    calls = []

    def compute():
        calls.append(None)
        return {"answer": np.sort(np.random.default_rng(0).random(200_000))}

    with ThreadPoolExecutor(4) as pool:
        found = list(pool.map(lambda _: cache.remembered("raced.npz", compute)["answer"].sum(), range(4)))
    assert len(calls) == 1
    assert len(set(found)) == 1
