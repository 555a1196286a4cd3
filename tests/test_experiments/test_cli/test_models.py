"""The commands, with a model in the place of a network."""

import dataclasses
import sys
import warnings
from pathlib import Path

import pytest

import oracle
from gossip_env import Network
from gossip_env.models import BatteryGossip, Harvesting
from tests.test_experiments.test_cli.test_cli import as_json

pytestmark = pytest.mark.filterwarnings("ignore::oracle.CapWarning")

# Fixing a broken machine at once is best. It is then broken in p / (1 + p) of the slots.
MACHINE = """
import enum
from dataclasses import dataclass

import gossip_env

print("loading")

class Shift(enum.Enum):
    DAY = 1
    NIGHT = 2

@dataclass(frozen=True)
class Machine(gossip_env.Model):
    p: float = 0.25
    price: int = 1
    gamma: float = 0.5
    label: str = ""
    strict: bool = False
    shift: Shift = Shift.DAY
    rates: tuple[float, ...] = ()
    limit: int | None = None

    actions = ("wait", "fix")

    @property
    def variables(self):
        return {"broken": range(2)}

    def step(self, state, action, rng):
        (broken,) = state
        return (1 - action if broken else rng.bernoulli(self.p),), 4 * broken + self.price * action

@dataclass(frozen=True)
class Unpriced(gossip_env.Model):
    price: float
    p = 0.25
    actions, variables, step = Machine.actions, Machine.variables, Machine.step

class Mistyped(Machine):
    @property
    def variables(self):
        return {"broken": range(self.size)}

class Overflowing(Machine):
    def step(self, state, action, rng):
        return (state[0] + 1,), 0

DEAR = Machine(price=6)

def fix(states):
    return states[:, 0]
"""
OWN = "--model", "machines:Machine"


@pytest.fixture(autouse=True)
def machines(gossip, monkeypatch):
    Path("machines.py").write_text(MACHINE)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("machines", None)


def test_a_shipped_model_is_solved_with_its_fields_changed(gossip):
    assert as_json(gossip("solve", "--model", "harvesting", "--json"))["average_cost"] == pytest.approx(
        4.152543030
    )
    best = as_json(
        gossip("solve", "--model", "harvesting", "--set", "capacity=2", "--set", "v-max=9", "--json")
    )
    assert best["average_cost"] == oracle.solve(Harvesting(capacity=2, v_max=9)).average_cost
    assert (best["model"], best["network"]["capacity"]) == ("Harvesting", 2)


def test_an_action_is_limited_by_its_name(gossip):
    command = "solve", "--model", "fading", "--set", "c_tx=0", "--rate", "send=0.15"
    assert as_json(gossip(*command, "--json"))["average_cost"] == pytest.approx(4.5860214)
    assert "in 0.150000 of the slots" in gossip(*command)[1]


def test_a_networks_action_is_limited_by_its_name_as_by_its_own_flag(gossip):
    by_name = as_json(gossip("solve", "--v-max", 8, "--rate", "sample=0.1", "--json"))
    by_flag = as_json(gossip("solve", "--v-max", 8, "--sample-rate", 0.1, "--json"))
    assert by_name["average_cost"] == pytest.approx(by_flag["average_cost"])
    assert "in 0.100000 of the slots" in gossip("solve", "--v-max", 8, "--rate", "sample=0.1")[1]


def test_an_agent_that_learned_on_a_model_is_scored_again_only_with_that(gossip):
    trained = as_json(gossip("train", "q-learning", *OWN, "--steps", 200, "--out", "q.npz", "--json"))
    assert "model Machine, which it does not hold" in gossip("evaluate", "q.npz")[2]
    warnings.simplefilter("default", UserWarning)  # The command prints that it cannot check the fields.
    assert as_json(gossip("evaluate", "q.npz", *OWN, "--json"))["average_cost"] == trained["average_cost"]


def test_a_field_of_a_field_is_changed(gossip):
    changes = "--set", "network.v_max=3", "--set", "network.p=0.9,0.2", "--set", "network=default"
    best = as_json(gossip("solve", "--model", "gossip-battery", *changes, "--json"))
    assert best["average_cost"] == oracle.solve(BatteryGossip(Network(p=(0.9, 0.2), v_max=3))).average_cost


@pytest.mark.parametrize(
    ("flags", "cost"),
    [("Machine", 1), ("DEAR", 2), ("DEAR --set p=0.5", 10 / 3), ("Unpriced --set price=3.5", 1.5)],
)
def test_a_users_class_or_object_is_solved(gossip, flags, cost):
    assert as_json(gossip("solve", "--json", "--model", *f"machines:{flags}".split()))["average_cost"] == (
        pytest.approx(cost)
    )


def test_a_value_is_read_as_its_fields_type(gossip):
    pairs = "p=1", "price=3.0", "label=1,2", "strict=TRUE", "shift=NIGHT", "rates=2", "limit=None"
    output = gossip("solve", *OWN, *(f"--set={pair}" for pair in pairs))[1]
    assert "Machine(p=1.0, price=3, gamma=0.5, label='1,2', strict=True, " in output
    assert "shift=<Shift.NIGHT: 2>, rates=(2.0,), limit=None)" in output


def test_a_function_is_scored_and_diagnosed_in_the_models_own_words(gossip):
    assert as_json(gossip("evaluate", "machines:fix", *OWN, "--json"))["gap"] == pytest.approx(0, abs=1e-8)
    status, output, _ = gossip("evaluate", "machines:fix", *OWN, "--set", "price=96", "--diagnose")
    assert status == 0
    assert "400.0000%" in output  # It costs 100 / 5, and never fixing costs 4.
    assert "wait 0.8000, fix 0.2000" in output
    assert output.split()[-4:-2] == ["fix", "wait"]


@pytest.mark.parametrize(
    ("command", "message"),
    [
        ("solve --model harvest", "Did you mean 'harvesting'?"),
        ("solve --model nowhere:Machine", "cannot load nowhere:Machine"),
        ("solve --model machines:fix", "must be a subclass of gossip_env.Model"),
        ("solve --model machines:Unpriced", "price"),
        ("solve --model machines:Mistyped", "range(self.size)"),
        ("solve --model machines:Overflowing", "return (state[0] + 1,), 0"),
        ("solve --model harvesting --set capacty=3", "Did you mean 'capacity'?"),
        ("solve --model harvesting --set capacity=2.5", "capacity must be a whole number, got '2.5'"),
        ("solve --model harvesting --set p=0,8", "p must be a finite number, got '0,8'"),
        ("solve --model harvesting --set p=true", "p must be a finite number"),
        ("solve --model harvesting --set p=1.5", "a chance must be a number from 0 to 1"),
        ("solve --model harvesting --set p.x=1", "p has no fields"),
        ("solve --model harvesting --set p", "NAME=VALUE"),
        ("solve --model gossip-battery --set network.alfa=1", "Did you mean 'alpha'?"),
        ("solve --model harvesting --p 0.5", "--p is for a network"),
        ("solve --model harvesting --scenario costly", "--scenario is for a network"),
        ("solve --set alpha=0.3", "--model"),
        ("solve --model harvesting --approximate", "--approximate takes only a network"),
        ("solve --model harvesting --transmit-rate 0", "Harvesting"),
        ("reproduce --model fading", "reproduce takes only a network, and not the model Fading"),
        ("evaluate whittle --model fading", "whittle can run only on a network, and not on the model Fading"),
        ("solve --model fading --rate sned=0.1", "Did you mean 'send'?"),
        ("solve --model fading --rate send=2", "rates['send']"),
        ("solve --model fading --rate 0.1", "--rate takes NAME=VALUE"),
        ("train q-learning --model fading --set stay_god=1", "Did you mean 'stay_good'?"),
    ],
)
def test_a_mistake_gives_one_message(gossip, command, message):
    status, output, messages = gossip(*command.split())
    assert (status, output) == (2, "")
    assert messages.count("error: ") == 1
    assert message in messages


def test_a_sweep_takes_a_field_of_a_models_field(gossip):
    model = ["--model", "gossip-battery", "--set", "network.v_max=3", "--set", "capacity=1"]
    points = as_json(gossip("sweep", "network.alpha", 0.3, *model, "--out", ".", "--json"))["points"]
    network = dataclasses.replace(BatteryGossip().network, v_max=3, alpha=0.3)
    assert points[0]["average_cost"] == oracle.solve(BatteryGossip(network, capacity=1)).average_cost
    assert Path("sweep-network.alpha.tex").exists()
