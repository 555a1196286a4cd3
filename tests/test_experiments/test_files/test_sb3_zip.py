from pathlib import Path

import numpy as np
import pytest
from gymnasium import spaces, wrappers
from sb3_contrib import ARS
from stable_baselines3 import DQN, PPO
from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

import oracle
from experiments.files.sb3_zip import load_sb3_zip
from gossip_env import GossipEnv, Network, ScaledObservation
from tests.test_experiments.test_cli.test_cli import as_json
from tests.test_oracle.test_scoring.wrapped import BOX, NETWORK, as_box, cost, make, opinionated

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

COMMAND = "evaluate", "model.zip", "--trust-pickle", "--v-max", NETWORK.v_max, "--json"


@pytest.mark.parametrize("algorithm", ["PPO", "DQN", "A2C"])
def test_a_stable_baselines_zip_opens_only_when_trusted(gossip, algorithm):
    import stable_baselines3

    model = getattr(stable_baselines3, algorithm)("MlpPolicy", "GossipVAoI-v0", seed=0)
    model.save("model.zip")
    assert "--trust-pickle" in gossip("evaluate", "model.zip")[2]
    score = as_json(gossip("evaluate", "model.zip", "--trust-pickle", "--json"))
    assert score["average_cost"] == oracle.evaluate(Network(), model).average_cost


@pytest.mark.slow
@pytest.mark.filterwarnings("default:taking the VecNormalize statistics")
def test_a_zip_is_scored_with_its_statistics_and_its_wrappers(gossip):
    command = "evaluate", "model.zip", "--trust-pickle", "--v-max", NETWORK.v_max, "--json"
    for wrap, flags in ((as_box, []), (ScaledObservation, ["--env", "gossip_env:ScaledObservation"])):
        lanes = VecNormalize(DummyVecEnv([lambda wrap=wrap: wrap(make())]))
        model = opinionated(PPO, lanes)
        model.save("model.zip")
        true = oracle.evaluate(NETWORK, model).average_cost
        assert "--vec-normalize" in gossip(*command, *flags)[2]
        lanes.save("elsewhere.pkl")
        assert as_json(gossip(*command, *flags, "--vec-normalize", "elsewhere.pkl"))["average_cost"] == true
        Path("elsewhere.pkl").rename("vecnormalize.pkl")
        found = gossip(*command, *flags)
        assert as_json(found)["average_cost"] == true
        assert "statistics in vecnormalize.pkl" in found[2]
        assert gossip(*command)[0] == 2 * bool(flags)
        Path("vecnormalize.pkl").unlink()


@pytest.mark.filterwarnings("default:model.zip was built for another network")
def test_a_zip_of_another_network_is_warned_of(gossip):
    PPO("MlpPolicy", GossipEnv("costly"), seed=0).save("model.zip")
    command = "evaluate", "model.zip", "--trust-pickle"
    assert "built for another network, with v_max=30" in gossip(*command)[2]
    assert gossip(*command, "--scenario", "costly")[::2] == (0, "")


def as_dict(env):
    return wrappers.TransformObservation(
        env, lambda state: {"ages": np.float32(state)}, spaces.Dict(ages=BOX)
    )


def normalised(wrap, **options):
    return VecNormalize(DummyVecEnv([lambda: wrap(make())]), **options)


def small_dqn(env):
    return DQN("MlpPolicy", env, seed=1, learning_starts=50, buffer_size=500).learn(200)


@pytest.mark.slow
@pytest.mark.filterwarnings("default:taking the VecNormalize statistics")
def test_statistics_of_dict_observations_are_found_beside_the_zip_and_asked_for_otherwise(gossip):
    model = opinionated(PPO, lanes := normalised(as_dict), "MultiInputPolicy")
    model.save("model.zip")
    flags = "--env", f"{__name__}:as_dict"
    assert "learned under VecNormalize" in gossip(*COMMAND, *flags)[2]
    lanes.save("vecnormalize.pkl")
    score = as_json(gossip(*COMMAND, *flags))
    assert score["average_cost"] == cost(model)
    assert score["wrappers"] == ["VecNormalize", "TransformObservation"]
    assert "VecNormalize, TransformObservation" in gossip(*COMMAND[:-1], *flags)[1]


@pytest.mark.slow
@pytest.mark.filterwarnings("default:the statistics of VecNormalize are from")
def test_a_checkpoint_with_the_final_statistics_earns_a_warning(gossip):
    model = opinionated(PPO, lanes := normalised(as_box)).learn(256)
    model.save("model.zip")
    lanes.save("own.pkl")
    model.learn(256, reset_num_timesteps=False)
    lanes.save("final.pkl")
    assert "another checkpoint's" in gossip(*COMMAND, "--vec-normalize", "final.pkl")[2]
    assert "another checkpoint's" not in gossip(*COMMAND, "--vec-normalize", "own.pkl")[2]


@pytest.mark.slow
@pytest.mark.filterwarnings("default:taking the VecNormalize statistics")
def test_a_dqn_takes_statistics_only_if_it_learned_with_some(gossip):
    flags = "--env", "gossip_env:ScaledObservation"
    other = small_dqn(lanes := normalised(ScaledObservation))
    lanes.save("vecnormalize.pkl")
    other.save("model.zip")
    assert as_json(gossip(*COMMAND, *flags))["average_cost"] == cost(other)
    with pytest.raises(ValueError, match="learned under VecNormalize"):
        cost(DQN.load("model.zip"), env=ScaledObservation)
    model = small_dqn(ScaledObservation(make()))
    model.save("model.zip")
    assert cost(DQN.load("model.zip"), env=ScaledObservation(make())) == cost(model)
    assert as_json(gossip(*COMMAND, *flags))["wrappers"] == ["ScaledObservation"]


@pytest.mark.slow
def test_a_model_whose_vec_normalize_left_observations_alone_is_scored_with_or_without_it(tmp_path):
    model = opinionated(PPO, lanes := normalised(ScaledObservation, norm_obs=False))
    model.save(tmp_path / "model.zip")
    loaded = PPO.load(tmp_path / "model.zip")
    assert cost(loaded, env=lanes) == cost(loaded, env=ScaledObservation) == cost(model)


def test_a_zip_of_ars_opens_as_ars(gossip):
    model = ARS("MlpPolicy", make(), seed=0, zero_policy=False)
    model.save("model.zip")
    assert type(load_sb3_zip("model.zip", trusted=True)) is ARS
    assert as_json(gossip(*COMMAND))["average_cost"] == cost(model)
