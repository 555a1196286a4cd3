import json
import pickle
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import oracle
from gossip_env.models import HybridARQ

DATA = Path(__file__).parents[1] / "data"
SAVED = DATA / "agents-v1" / "threshold-pg.npz"
MODEL = HybridARQ(v_max=12)  # What the samples without a network learned on.


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:.*it runs plug-in")
@pytest.mark.parametrize(
    "path", sorted(DATA.glob("agents-v*/*.npz")), ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_an_agent_of_a_released_format_predicts_as_it_did_and_learns_on(path):
    agent = agents.load(path)
    expected = json.loads((path.parent / "actions.json").read_text())[path.stem]
    states = oracle.all_states(agent.network or MODEL)
    assert "".join(map(str, agent.predict(states, deterministic=True)[0])) == expected
    if agent.network is None:
        env = gym.make("FreshnessModel-v0", model=MODEL)
    else:
        env = gym.make("GossipVAoI-v0", network=agent.network)
    assert agents.load(path, env).learn(100).steps > agent.steps


@pytest.mark.slow
@pytest.mark.parametrize("name", ["agents-v1/threshold-pg-three-receivers", "agents-v2/threshold-pg-graph"])
def test_an_agent_of_an_early_format_is_the_same_when_saved_again(name, tmp_path):
    agent = agents.load(DATA / f"{name}.npz")
    agent.save(tmp_path / "agent.npz")
    states = oracle.all_states(agent.network)
    again = agents.load(tmp_path / "agent.npz")
    np.testing.assert_array_equal(again.probabilities(states), agent.probabilities(states))


def rewritten(path, header=(), **changes):
    arrays = dict(np.load(SAVED))
    arrays["header"] = json.dumps({**json.loads(str(arrays["header"])), **dict(header)})
    np.savez(path, **{name: array for name, array in {**arrays, **changes}.items() if array is not None})


class Payload:
    def __reduce__(self):
        return pytest.fail, ("a pickle was run",)


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda path: path.write_bytes(SAVED.read_bytes()[:-200]), "cut off"),
        (lambda path: path.write_bytes(b""), "not a saved agent"),
        (lambda path: path.write_bytes(pickle.dumps(Payload())), "not a saved agent"),
        (lambda path: np.savez(path, weights=np.zeros(3)), "no header"),
        (lambda path: rewritten(path, temperature=np.array([Payload()])), "not a saved agent"),
        (lambda path: rewritten(path, {"format_version": 99}), "version 99.*upgrade"),
        (lambda path: rewritten(path, {"format": "other"}), "not a gossip-env agent"),
        (lambda path: rewritten(path, {"agent": "os.system"}), "damaged"),
        (lambda path: rewritten(path, temperature=None), "damaged"),
        (lambda path: rewritten(path, **{"actor.sampling.slopes": np.zeros(7)}), "damaged"),
    ],
)
def test_a_bad_file_is_named_with_the_cause(spoil, message, tmp_path):
    spoil(tmp_path / "bad.npz")
    with pytest.raises(ValueError, match=rf"bad\.npz.*{message}"):
        agents.load(tmp_path / "bad.npz")


def test_a_file_that_unpacks_too_large_is_refused(monkeypatch):
    monkeypatch.setattr("agents.shared.storage.MAX_UNPACKED_BYTES", 100)
    with pytest.raises(ValueError, match="more than the limit"):
        agents.load(SAVED)


def test_an_environment_of_another_size_is_refused():
    with pytest.raises(ValueError, match="but env has receivers=2 and v_max=20"):
        agents.load(SAVED, gym.make("GossipVAoI-v0"))


def test_a_failed_write_leaves_the_earlier_file_whole(tmp_path, monkeypatch):
    def fill_the_disk(file, **_):
        file.write(b"half")
        raise OSError(28, "No space left on device")

    (tmp_path / "agent.npz").write_bytes(b"earlier")
    monkeypatch.setattr(np, "savez_compressed", fill_the_disk)
    with pytest.raises(OSError, match="No space"):
        agents.load(SAVED).save(tmp_path / "agent.npz")
    assert [path.read_bytes() for path in tmp_path.iterdir()] == [b"earlier"]


def test_no_stray_array_is_saved_where_numpy_takes_every_keyword_for_one(tmp_path, monkeypatch):
    names = []
    monkeypatch.setattr(np, "savez_compressed", lambda file, **arrays: names.extend(arrays))  # As NumPy 2.1.
    agents.load(SAVED).save(tmp_path / "agent.npz")
    assert set(names) == {*np.load(SAVED), "plain", "critic.changes.counts"}


def test_an_agent_that_learns_on_in_another_task_knows_it(tmp_path):
    agents.QLearning(gym.make("GossipVAoI-v0")).save(tmp_path / "agent.npz")
    turned = gym.wrappers.TransformAction(gym.make("GossipVAoI-v0"), lambda action: 3 - action, None)
    for env in (gym.make("GossipVAoI-v0", weights=(10, 1)), turned):
        with pytest.warns(UserWarning, match="interchangeable"):
            agent = agents.load(tmp_path / "agent.npz", env)
        assert agent.takes_raw_states == (env is not turned)


@pytest.mark.parametrize("value", [np.nan, np.inf])
@pytest.mark.parametrize("name", ["agents-v2/threshold-pg", "agents-v1/dqn", "agents-v1/q-learning"])
def test_a_saved_agent_whose_weights_are_no_numbers_is_refused(name, value, tmp_path):
    arrays = dict(np.load(Path(__file__).parents[1] / "data" / f"{name}.npz"))
    for key in (key for key in arrays if arrays[key].dtype.kind == "f" and key != "guard.costs"):
        np.savez(
            tmp_path / "agent.npz",
            **{**arrays, key: np.append(arrays[key], value)[1:].reshape(arrays[key].shape)},
        )
        if arrays[key].size:
            with pytest.raises(ValueError, match=f"{key} holds NaN or infinity"):
                agents.load(tmp_path / "agent.npz")
