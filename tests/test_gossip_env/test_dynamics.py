import dataclasses
from collections import Counter

import gymnasium as gym
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import chisquare

import oracle
from gossip_env import GossipEnv, GossipVectorEnv, Network
from gossip_env.network.dynamics import draw_keys, event_table, new_records, step_many
from gossip_env.network.pair_dynamics import step_pairs
from tests import reference

_rng = np.random.default_rng(4)
DIRECTED = Network(0.4, _rng.random(4), _rng.random((4, 4)) * (_rng.random((4, 4)) < 0.7), v_max=4)
ASYMMETRIC = Network(0.3, (0.9, 0.2), (0.7, 0.35), v_max=4)
CASES = [
    (ASYMMETRIC, (1, 3, 2)),
    (ASYMMETRIC, (0, 1, 4)),
    (ASYMMETRIC, (3, 4, 3)),
    (DIRECTED, (0, 3, 1, 2, 4)),
    (DIRECTED, (1, 1, 3, 3, 2)),
    (dataclasses.replace(ASYMMETRIC, sampling="instant"), (0, 4, 1)),
    (dataclasses.replace(DIRECTED, sampling="instant"), (0, 0, 1, 2, 4)),
]


def from_single(network, state, action):
    env = GossipEnv(network=network)
    env.reset(seed=action)
    return [(env.reset(options={"state": state}), env.step(action))[1][0] for _ in range(1_500)]


def from_vector(network, state, action):
    envs = GossipVectorEnv(30_000, network=network)
    envs.reset(seed=action, options={"state": state})
    return envs.step(np.full(30_000, action))[0].tolist()


@pytest.mark.slow
@pytest.mark.parametrize("draw", [from_single, from_vector])
@pytest.mark.parametrize(("network", "state"), CASES)
def test_sampled_transitions_match_the_oracle(draw, network, state):
    model = oracle.sparse_model(network)
    for action, matrix in enumerate(model.transitions):
        row = matrix[[model.states.tolist().index(list(state))]]
        seen = Counter(map(tuple, draw(network, state, action)))
        counts = np.array([seen.pop(tuple(after), 0) for after in model.states[row.indices]])
        assert not seen
        assert len(counts) == 1 or chisquare(counts, row.data * counts.sum()).pvalue > 1e-4


def test_instant_sampling_has_no_sampling_action_and_no_stale_transmitter():
    env = GossipEnv("aoi")
    envs = GossipVectorEnv(1, "aoi")
    assert env.action_space == envs.single_action_space == gym.spaces.Discrete(3)
    for one, action in ((env, 3), (envs, [3])):
        one.reset(seed=0)
        with pytest.raises(ValueError, match="from 0 to 2"):
            one.step(action)
        with pytest.raises(ValueError, match="v_tx = 0"):
            one.reset(options={"state": [1, 2, 2]})


def test_slots_and_lanes_are_independent():
    envs = GossipVectorEnv(200, alpha=0.5, v_max=10_000)
    envs.reset(seed=0)
    changes = np.diff([envs.step(np.zeros(200, int))[0][:, 0] for _ in range(900)], axis=0) * 2 - 1
    for product in (changes, changes[1:] * changes[:-1], changes[:, 1:] * changes[:, :-1]):
        assert abs(product.mean()) < 4 / np.sqrt(product.size)


def test_gossip_moves_one_hop_a_slot_and_a_sample_catches_the_change():
    env = GossipEnv(alpha=1, p=1, p_v=1, receivers=3, topology="line")
    env.reset(seed=0, options={"state": [1, 1, 5, 7]})
    state, reward, _, _, info = env.step(4)
    assert state.tolist() == [0, 2, 2, 6]
    assert reward == -16
    assert info == {"age_cost": 13, "action_cost": 3}
    assert env.step(1)[0].tolist() == [1, 1, 3, 7]


def test_seeded_trajectories_never_change():
    env = gym.make("GossipVAoI-v0")
    env.reset(seed=0)
    assert (
        "".join("".join(map(str, env.step(slot % 4)[0])) for slot in range(12))
        == "111222222033033003000011122223333044"
    )


def test_a_lane_repeats_the_single_environment_with_its_seed():
    singles = [GossipEnv(network=DIRECTED) for _ in range(3)]
    envs = GossipVectorEnv(3, network=DIRECTED)
    envs.reset(seed=[5, 6, 7])
    for seed, env in enumerate(singles, start=5):
        env.reset(seed=seed)
    for actions in np.random.default_rng(0).integers(6, size=(200, 3)):
        states, rewards, *_ = envs.step(actions)
        steps = [env.step(action) for env, action in zip(singles, actions, strict=True)]
        assert states.tolist() == [s[0].tolist() for s in steps]
        assert rewards.tolist() == [s[1] for s in steps]


def test_a_thousand_receivers_step():
    env = GossipEnv(alpha=0, p_v=1, receivers=1_000, topology="ring")
    env.reset(seed=0, options={"state": [0, 0, *[9] * 999]})
    assert np.flatnonzero(env.step(0)[0] == 0).tolist() == [0, 1, 2, 1_000]


@given(reference.any_networks(v_max=9), st.sampled_from(["full", "direct", "none"]), st.integers(0, 2**40))
def test_the_pairs_own_kernel_has_the_general_ones_bits(network, feedback, first_slot):
    rng = np.random.default_rng(first_slot)
    lanes = 37
    keys = draw_keys(rng, lanes)
    events = event_table(network)
    found = []
    actions = rng.integers(len(network.action_costs), size=(40, lanes))
    for kernel in (step_pairs, step_many):
        ages, after = np.zeros((2, 3, lanes), dtype=np.int64)
        records = new_records(network, feedback, lanes)
        costs = np.empty((3, lanes))
        history = []
        for slot, chosen in enumerate(actions, first_slot):
            given = (
                ages,
                chosen,
                keys,
                slot,
                events,
                network.v_max,
                network.samples,
                network.c_tx,
                network.c_s,
            )
            if kernel is step_pairs:
                assert step_pairs(*given, costs, records)
            else:
                assert step_many(*given, after, costs, records)
                ages[:] = after
            history.append([array.tobytes() for array in (ages, costs, records) if array is not None])
        found.append(history)
    assert found[0] == found[1]
