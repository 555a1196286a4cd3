"""The benchmark, with models in the place of networks."""

import json
import shutil
import sys
from pathlib import Path

import gymnasium as gym
import numpy as np
import pytest

import agents
import oracle
from experiments import compare_results, read_results, run_benchmark, tuning
from experiments.benchmark.running.budget import Budget
from experiments.benchmark.suite_toml import read_suite
from experiments.files.model_record import record_of
from gossip_env import MODELS, Model, Network
from gossip_env.models import BatteryGossip, Fading, Harvesting
from tests.test_experiments.project import numbers
from tests.test_experiments.test_cli.test_cli import as_json

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

DATA = Path(__file__).parents[2] / "data"
# Fixing a broken machine at once is best, and costs (4 + price) p / (1 + p). Fixing in half of all slots, it
# is broken in p / (p + 1/2) of them.
REPAIRS = """
from dataclasses import dataclass
from pathlib import Path

import gossip_env
from repair_prices import DOWNTIME

@dataclass(frozen=True)
class Machine(gossip_env.Model):
    p: float = 0.25
    price: float = 1

    actions = ("wait", "fix")
    variables = {"broken": range(2)}

    def step(self, state, action, rng):
        (broken,) = state
        return (1 - action if broken else rng.bernoulli(self.p),), DOWNTIME * broken + self.price * action

class Profitable(Machine):
    def step(self, state, action, rng):
        following, cost = super().step(state, action, rng)
        return following, cost - 10

class Fated(Machine):
    capped = ("fate",)
    variables = {"fate": range(3)}

    def step(self, state, action, rng):
        return (state[0] or 1 + rng.bernoulli(0.5),), state[0]

class Vast(Machine):
    variables = {"broken": range(2), "a": range(2**40), "b": range(2**40)}

    def step(self, state, action, rng):
        following, cost = super().step(state[:1], action, rng)
        return (*following, 0, 0), cost

class Tabulated(Machine):
    def step(self, state, action, rng):
        return (rng.bernoulli(CHANCE),), state[0]

class Overflowing(Machine):
    def step(self, state, action, rng):
        return (state[0] + 1,), 0

class Noisy(Machine):
    def step(self, state, action, rng):
        import random
        return state, random.random()

CHANCE = float(Path("chance.txt").read_text()) if Path("chance.txt").exists() else 0.5
"""
FIXER = "def make(env, seed):\n    return lambda states: states[:, 0]\n"
SUITE = """
agents = ["random"]

[model.mine]
class = "repairs:Machine"
price = 6
"""


@pytest.fixture
def repairs(gossip):
    """A user's folder with some models."""
    Path("repairs.py").write_text(REPAIRS)
    Path("repair_prices.py").write_text("DOWNTIME = 4\n")
    Path("fixer.py").write_text(FIXER)
    Path("suite.toml").write_text(SUITE)


def run(suite, out="out", **options):
    return run_benchmark(suite, out, workers=1, progress_bar=False, **options)


def record(**table):
    return read_suite({"agents": "random", "model": {"mine": table}}).models["mine"]


def replace_in(path, old, new):
    Path(path).write_text(Path(path).read_text().replace(old, new))


def test_a_suite_lists_networks_and_then_models_with_nested_fields():
    table = {"class": "gossip-battery", "capacity": 2, "network": {"alpha": 0.3, "p": [0.9, 0.2]}}
    suite = {
        "agents": "random",
        "scenarios": "costly",
        "models": ["fading", "mine"],
        "model": {"mine": table},
    }
    scenarios = read_suite(suite).scenarios
    assert list(scenarios) == ["costly", "fading", "mine"]
    network = Network(alpha=0.3, p=(0.9, 0.2), p_v=0.3, c_tx=0, c_s=0, v_max=24)
    assert scenarios["mine"].load() == BatteryGossip(network, capacity=2)


def test_a_fingerprint_tells_all_models_apart_and_ignores_spelling():
    records = {name: record_of(model) for name, model in MODELS.items()}
    assert len({one.fingerprint for one in records.values()}) == len(MODELS)
    same = record(**{"Class": "harvesting", "V-Max": 60.0, "weight": 1.0})
    assert same.fingerprint == records["harvesting"].fingerprint
    other = record(**{"class": "gossip-battery", "network.alpha": 0.3})
    assert records["gossip-battery"].changes_in(other) == ["network.alpha was 0.4 and is 0.3"]


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ('models = ["harvestin"]', "line 2: .*Did you mean 'harvesting'"),
        ('scenarios = ["harvesting"]', r"line 2: .*models = \["),
        ("models = []", "at least one name"),
        ("models = [3]", "line 2: models must be names"),
        ('[models.mine]\nclass = "fading"', r"line 2: .*\[model.NAME\]"),
        ('model = "fading"', r"line 2: .*\[model.NAME\]"),
        ("[model.mine]\ncapacity = 3", "line 2: model.mine needs one class"),
        ('[model.mine]\nclass = "harvesting"\ncapacity = 2.5', "line 4: capacity must be a whole number"),
        ('[model.mine]\nclass = "harvesting"\np = 1.5', "a chance must be a number from 0 to 1"),
        ('[model.mine]\nclass = "__main__:Mine"', "put it in a module"),
        ('scenarios = "costly"\n[model.costly]\nclass = "fading"', "both a network and a model"),
        ('models = "fading"\n[only]\nrandom = "harq"', "entry of scenarios or models"),
    ],
)
def test_a_mistake_in_a_suites_models_is_named_with_its_line(gossip, text, message):
    Path("suite.toml").write_text(f'agents = "random"\n{text}')
    with pytest.raises(ValueError, match=message):
        read_suite("suite.toml")


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--model fading --agents random,whittle,planner", "whittle, planner can run only on a network"),
        ("--set capacity=3", "--model"),
        ("--scenario costly --set capacity=3", "--model"),
        ("--model fading --alpha 0.3", "--alpha is for a network"),
        ("models.toml --alpha 0.3", "flags cannot change the suite's model fading"),
        ("models.toml --agents plug-in", "not on the model fading"),
    ],
)
def test_what_does_not_go_with_a_model_is_refused_before_anything_runs(gossip, flags, message):
    Path("models.toml").write_text('agents = "random"\nmodels = "fading"')
    status, _, messages = gossip("benchmark", *flags.split(), "--out", "out")
    assert status == 2
    assert message in messages
    assert not Path("out").exists()


def test_an_agent_for_networks_may_be_kept_off_a_suites_models():
    suite = {"agents": ["random", "whittle"], "scenarios": "default", "models": "fading"}
    with pytest.raises(ValueError, match="whittle can run only on a network"):
        read_suite(suite)
    jobs = read_suite(suite | {"only": {"whittle": "default"}}).jobs
    assert [job.title for job in jobs] == ["random on default", "whittle on default", "random on fading"]


def test_the_budget_counts_a_models_slots_in_any_environment_but_no_resets():
    budget = Budget(Fading(), 1_000, watching=True)
    with budget.counting():
        single = gym.make("FreshnessModel-v0", model=Fading())
        lanes = gym.make_vec("FreshnessModel-v0", 3, model="fading", max_episode_steps=4)
        single.reset(seed=0)
        lanes.reset(seed=0)
        for _ in range(10):
            single.step(0)
            lanes.step(np.zeros(3, dtype=int))
    assert budget.slots == 10 + 3 * 8  # Each fifth step of the lanes only resets them.


@pytest.mark.parametrize(
    ("model", "env"),
    [
        (Fading(), {"id": "FreshnessModel-v0", "model": Fading(c_tx=1)}),
        (BatteryGossip(), {"id": "GossipVAoI-v0", "network": BatteryGossip().network}),
        (Network(), {"id": "FreshnessModel-v0", "model": Network(p=1)}),
    ],
)
def test_the_budget_refuses_play_on_another_model(model, env):
    with Budget(model, 1_000, watching=False).counting():
        other = gym.make(**env)
        other.reset(seed=0)
        with pytest.raises(ValueError, match="which is not the suite's"):
            other.step(0)


def test_the_budget_counts_the_slots_of_shared_channels():
    budget = Budget(MODELS["fading-2"], 1_000, watching=False)
    with budget.counting():
        single = gym.make("FreshnessModel-v0", model="fading-2")
        lanes = gym.make_vec("FreshnessModel-v0", 3, model="fading-2")
        for env in (single, lanes):
            env.reset(seed=0)
            env.step(np.ones(env.action_space.shape))
    assert budget.slots == 1 + 3


def test_a_model_that_has_filled_a_cache_is_still_the_suites():
    class Caching(Model):
        actions = ("wait",)
        variables = {"x": range(2)}  # noqa: RUF012

        def __init__(self):
            self._costs = {}

        def step(self, state, action, rng):
            return (rng.bernoulli(0.5),), self._costs.setdefault(state, state[0])

    used = Caching()
    oracle.solve(used)
    budget = Budget(used, 1_000, watching=False)
    with budget.counting():
        env = gym.make("FreshnessModel-v0", model=Caching())
        env.reset(seed=0)
        env.step(0)
    assert budget.slots == 1


def test_the_budget_stops_an_agent_that_goes_far_over_it_on_a_model():
    with Budget(Fading(), 10, watching=False).counting():
        learner = agents.QLearning(gym.make("FreshnessModel-v0", model="fading"), seed=0)
        with pytest.raises(ValueError, match="well over its budget"):
            learner.learn(5_000)


def test_a_folder_of_version_4_opens_without_its_models_files():
    results = read_results(DATA / "results-v4")
    assert results.failures == {}
    assert results.models["mine"].fields == {"p": 0.25, "price": 6}
    assert results.models["mine"].source["repair_prices.py"] == "DOWNTIME = 4\n"
    assert list(results.networks) == ["default"]


def test_a_shipped_model_is_still_the_one_in_a_folder_of_version_4():
    stored = read_results(DATA / "results-v4").models["harvesting"]
    assert stored.fingerprint == record(**{"class": "harvesting"}).fingerprint


@pytest.mark.parametrize("damage", [{"fields": 3}, {"source": {"a.py": [1]}}, {"play": None}, {"source": []}])
def test_a_damaged_record_is_refused(tmp_path, damage):
    manifest = json.loads((DATA / "results-v4" / "manifest.json").read_text())
    manifest["models"]["mine"] |= damage
    (tmp_path / "manifest.json").write_text(json.dumps(manifest))
    with pytest.raises(ValueError, match="is damaged"):
        read_results(tmp_path)


@pytest.mark.slow
def test_a_learner_on_a_model_gets_the_numbers_of_a_users_own_script(gossip):
    flags = "--agents", "q-learning", "--steps", 2000, "--seeds", 1, "--workers", 1, "--keep-agents", "--json"
    out = as_json(gossip("benchmark", "--model", "harvesting", "--set", "capacity=2", *flags))["out"]
    model = Harvesting(capacity=2)
    learner = agents.QLearning(gym.make_vec("FreshnessModel-v0", 8, model=model), seed=0).learn(2000)
    results = read_results(out)
    assert results.rows[-1]["gap"] == oracle.evaluate(model, learner).gap
    kept = results.policy("harvesting with capacity=2", "q-learning")
    assert oracle.evaluate(model, kept).gap == results.rows[-1]["gap"]


@pytest.mark.slow
def test_a_users_model_and_agent_are_scored_and_kept(repairs, monkeypatch):
    suite = {"agents": ["random", "fixer:make"], "seeds": 1, "steps": 100, "models": "repairs:Machine"}
    results = run(suite, keep_agents=True)
    assert "repairs" not in sys.modules
    assert [row["average_cost"] for row in results.rows] == pytest.approx([4 / 3 + 1 / 2, 1])
    assert [row["optimal_cost"] for row in results.rows] == pytest.approx([1, 1])
    with pytest.raises(ValueError, match=r"give model=Machine\("):
        results.policy("repairs:Machine", "fixer:make")

    monkeypatch.syspath_prepend(Path.cwd())
    from repairs import Machine

    del sys.modules["repairs"], sys.modules["repair_prices"]
    assert results.policy("repairs:Machine", "fixer:make", model=Machine())([[0], [1]]).tolist() == [0, 1]
    with pytest.raises(ValueError, match="price was 1 and is 2"):
        results.policy("repairs:Machine", "fixer:make", model=Machine(price=2))


@pytest.mark.slow
def test_an_edited_model_is_not_mistaken_on_resuming_or_comparing(repairs):
    run("suite.toml")
    shutil.copytree("out", "copy")
    assert len(compare_results("out", "copy").rows) == 1
    replace_in("suite.toml", "price = 6", "price = 7")
    with pytest.raises(ValueError, match="mine: price was 6 and is 7"):
        run("suite.toml", rerun=())
    replace_in("suite.toml", "price = 7", "price = 6")
    replace_in("repair_prices.py", "4", "8")
    with pytest.raises(ValueError, match=r"mine: repair_prices\.py was edited"):
        run("suite.toml")
    assert run("suite.toml", "edited").rows[0]["optimal_cost"] == pytest.approx(14 / 5)
    with pytest.raises(ValueError, match=r"no model is in two.*repair_prices\.py was edited"):
        compare_results("out", "edited")


@pytest.mark.slow
def test_an_edited_data_file_changes_a_record_and_a_renamed_source_file_does_not(repairs):
    before = record(**{"class": "repairs:Tabulated"})
    Path("renamed.py").write_bytes(REPAIRS.replace("\n", "\r\n").encode())
    assert record(**{"class": "renamed:Tabulated"}).fingerprint == before.fingerprint
    Path("chance.txt").write_text("0.500001")
    (change,) = before.changes_in(record(**{"class": "repairs:Tabulated"}))
    assert "plays differently" in change


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "message"),
    [("Overflowing", r"return \(state\[0\] \+ 1,\), 0"), ("Noisy", "random.random"), ("Gone", "cannot load")],
)
def test_a_mistake_in_a_users_model_shows_before_anything_runs(repairs, name, message):
    with pytest.raises(ValueError, match=message):
        record(**{"class": f"repairs:{name}"})


@pytest.mark.slow
def test_models_without_a_gap_have_their_costs_and_say_so(repairs):
    results = run({"agents": "random", "models": ["repairs:Vast", "repairs:Fated", "repairs:Profitable"]})
    vast, fated, profitable = results.rows
    assert vast["method"] == "simulated"
    assert vast["average_cost"] == pytest.approx(4 / 3 + 1 / 2, rel=0.02)
    assert (fated["method"], fated["average_cost"]) == ("exact", pytest.approx(1.5))
    assert profitable["optimal_cost"] == pytest.approx(-9)
    assert "repairs:Vast: no yardstick" in Path("out/summary.tex").read_text()
    assert "repairs:Fated: no yardstick" in str(results)
    assert "%" not in str(results).replace("95%", "")

    shutil.rmtree("out/runs")
    Path("repairs.py").unlink()
    assert str(compare_results("out", out="again")) == str(results)
    assert numbers("again") == numbers("out")


@pytest.mark.slow
def test_tuning_on_a_model_logs_its_runs_by_the_models_fingerprint(gossip, monkeypatch, capsys):
    monkeypatch.setattr(tuning, "CANDIDATES", 2)
    tuning.tune("q-learning", "incorrect", 1)
    assert "best: {'step_size'" in capsys.readouterr().out
    log = Path("results/tuning-costs-q-learning.jsonl").read_text()
    assert log.count(record(**{"class": "incorrect"}).fingerprint) == 2
    with pytest.raises(ValueError, match="gnn-ppo can run only on a network"):
        tuning.tune("gnn-ppo", "models")


@pytest.mark.slow
@pytest.mark.parametrize("agent", tuning.SEARCHES["channels"])
def test_a_candidate_of_the_search_on_shared_channels_runs_and_is_scored(agent, monkeypatch):
    monkeypatch.setattr(tuning, "CHECKPOINTS", (500,))
    settings = tuning.candidates(tuning.SEARCHES["channels"][agent])[-1]
    name, scenario = next(iter(tuning._scenarios(agent, "channels").items()))
    _, (cost,) = tuning.costs_in((json.dumps([agent, settings, name, 0]), scenario))
    assert cost > oracle.lower_bound(tuning.CHANNELS["fading-16"])
