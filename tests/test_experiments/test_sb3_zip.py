from pathlib import Path

import pytest

import oracle
from gossip_env import GossipEnv, Network, ScaledObservation
from tests.test_experiments.test_cli import as_json


@pytest.mark.parametrize("algorithm", ["PPO", "DQN", "A2C"])
def test_a_stable_baselines_zip_opens_only_when_trusted(gossip, algorithm):
    import stable_baselines3

    model = getattr(stable_baselines3, algorithm)("MlpPolicy", "GossipVAoI-v0", seed=0)
    model.save("model.zip")
    assert "--trust-pickle" in gossip("evaluate", "model.zip")[2]
    score = as_json(gossip("evaluate", "model.zip", "--trust-pickle", "--json"))
    assert score["average_cost"] == oracle.evaluate(Network(), model).average_cost


def test_a_zip_is_scored_with_its_statistics_and_its_wrappers(gossip):
    from stable_baselines3 import PPO
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    from tests.test_oracle.wrapped import NETWORK, as_box, make, opinionated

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
        assert (as_json(found)["average_cost"], "statistics in vecnormalize.pkl" in found[2]) == (true, True)
        assert gossip(*command)[0] == 2 * bool(flags)
        Path("vecnormalize.pkl").unlink()


def test_a_zip_of_another_network_is_warned_of(gossip):
    from stable_baselines3 import PPO

    PPO("MlpPolicy", GossipEnv("costly"), seed=0).save("model.zip")
    command = "evaluate", "model.zip", "--trust-pickle"
    assert "built for another network, with v_max=30" in gossip(*command)[2]
    assert gossip(*command, "--scenario", "costly")[::2] == (0, "")
