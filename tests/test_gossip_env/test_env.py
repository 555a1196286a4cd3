import copy
import pickle
import subprocess
import sys
import warnings

import gymnasium as gym
import numpy as np
import pytest
from gymnasium.envs.registration import EnvSpec
from gymnasium.utils.env_checker import check_env

from gossip_env import SCENARIOS, GossipEnv

ID = "GossipVAoI-v0"


def test_both_checkers_pass_without_a_warning():
    from stable_baselines3.common.env_checker import check_env as check_sb3

    with warnings.catch_warnings():
        warnings.simplefilter("error")
        warnings.filterwarnings("ignore", "FigureCanvasAgg is non-interactive")
        check_env(gym.make(ID).unwrapped)
        check_sb3(gym.make(ID))
    env = gym.make(ID)
    env.reset(seed=0)
    assert [type(item) for item in env.step(np.int32(1))[1:4]] == [float, bool, bool]


def test_the_task_never_terminates_and_is_truncated_after_a_thousand_slots():
    env = gym.make(ID)
    assert env.reset(seed=0)[0].tolist() == [0, 0, 0]
    assert [env.step(0)[2:4] for _ in range(1_000)] == [(False, False)] * 999 + [(False, True)]


@pytest.mark.parametrize("lanes", [None, 4])
def test_what_is_returned_is_the_callers_own(lanes):
    env, action = (gym.make_vec(ID, lanes), np.full(lanes, 3)) if lanes else (gym.make(ID), 3)
    env.reset(seed=0)[0][...] = 17
    kept = env.step(action)
    assert kept[0].max() <= 1
    before = copy.deepcopy(kept)
    for _ in range(20):
        env.step(action * 0)
    np.testing.assert_equal(kept, before)


@pytest.mark.parametrize("lanes", [None, 4])
@pytest.mark.parametrize("clone", [copy.deepcopy, lambda env: pickle.loads(pickle.dumps(env))])
def test_a_copy_goes_on_as_the_original_does(lanes, clone):
    env = gym.make_vec(ID, lanes, max_episode_steps=30) if lanes else gym.make(ID)
    actions = np.random.default_rng(0).integers(4, size=(105, lanes) if lanes else 105)
    env.reset(seed=1)
    for action in actions[:5]:
        env.step(action)
    twin = clone(env)
    np.testing.assert_equal([twin.step(a) for a in actions[5:]], [env.step(a) for a in actions[5:]])


@pytest.mark.parametrize("arguments", [{"p": (0.9, 0.2), "v_max": 7}, {"network": SCENARIOS["relay"]}])
def test_the_spec_round_trips_through_json(arguments):
    env = gym.make(ID, **arguments)
    assert gym.make(EnvSpec.from_json(env.spec.to_json())).unwrapped.network == env.unwrapped.network


@pytest.mark.parametrize(
    "mistake",
    [
        *(lambda env, action=action: env.step(action) for action in (-1, 4, 1.5, "1", None, [1, 2])),
        *(
            lambda env, state=state: env.reset(seed=9, options={"state": state})
            for state in ([2, 1, 3], [0, 0], [0, 0, 21])
        ),
    ],
)
def test_a_mistake_is_explained_and_changes_nothing(mistake):
    env = gym.make(ID)
    env.reset(seed=0, options={"state": [1, 4, 2]})
    twin = copy.deepcopy(env)
    with pytest.raises((ValueError, TypeError), match=r"action|state"):
        mistake(env)
    np.testing.assert_equal([env.step(0) for _ in range(9)], [twin.step(0) for _ in range(9)])


def test_a_step_needs_a_reset():
    with pytest.raises(gym.error.ResetNeeded):
        gym.make(ID).step(0)


def test_text_and_picture_show_the_ages_and_the_last_action():
    def shown(mode, state, action, **fields):
        env = gym.make(ID, render_mode=mode, alpha=0, p=0, p_v=0, **fields)
        env.reset(seed=0, options={"state": state})
        env.step(action)
        return env.render()

    assert shown("ansi", [1, 4, 2], 2) == "TX 1 | RX1 4  RX2 2 | last action: transmit to RX2"
    frames = [shown("rgb_array", *case) for case in (([0, 4, 2], 0), ([0, 4, 3], 0), ([0, 4, 2], 1))]
    assert len({frame.tobytes() for frame in frames}) == 3
    assert shown("rgb_array", [0] * 101, 7, receivers=100).shape == frames[0].shape == (400, 640, 3)


FRESH_PROCESS = """
import multiprocessing, sys
import gymnasium as gym

def work():
    env = gym.make("gossip_env:GossipVAoI-v0")
    env.reset(seed=0)
    import oracle
    return env.step(3)[1], round(oracle.solve(env.unwrapped.network).average_cost, 6), threaded()

def threaded():
    import gossip_env, oracle
    return oracle.solve(gossip_env.Network(alpha=0.3, receivers=3, v_max=14)).average_cost

if __name__ == "__main__":
    expected = work()
    for method in ("fork", "spawn", "forkserver"):
        with multiprocessing.get_context(method).Pool(1) as pool:
            assert pool.apply(work) == expected
    print(expected[:2], [name for name in ("torch", "matplotlib") if name in sys.modules])
"""


@pytest.mark.slow
def test_it_works_in_fresh_and_forked_processes_beside_a_users_own_folders(tmp_path):
    for name in ("agents", "experiments"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "__init__.py").write_text("raise SystemExit('imported the folder of the user')")
    (tmp_path / "script.py").write_text(FRESH_PROCESS)
    output = subprocess.check_output([sys.executable, "script.py"], cwd=tmp_path, text=True, timeout=200)
    assert output == "(-3.0, 4.629932) []\n"


def test_one_dictionary_may_hold_the_arguments_as_rllib_passes_them():
    class EnvContext(dict):
        worker_index = 1

    env = GossipEnv(EnvContext(scenario="costly", p=0.6, render_mode="ansi"))
    assert env.network == GossipEnv("costly", p=0.6).network
    assert env.render_mode == "ansi"
    assert GossipEnv(EnvContext()).network == GossipEnv().network
    with pytest.raises(TypeError, match="'scenari'"):
        GossipEnv({"scenari": "costly"})
    with pytest.raises(TypeError, match="p is given twice"):
        GossipEnv({"p": 0.5}, p=0.6)
