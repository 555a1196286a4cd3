"""Agents that were pickled with release 0.3.0 open whole. Never regenerate these samples."""

import gzip
import json
import pickle
from pathlib import Path

import pytest

import agents
import oracle

pytestmark = pytest.mark.slow

SAMPLES = Path(__file__).parents[1] / "data" / "agent-pickles-0.3.0"
EXPECTED = json.loads((SAMPLES / "expected.json").read_text())


@pytest.mark.parametrize("name", EXPECTED)
def test_a_pickled_agent_predicts_as_it_did_and_learns_on(name):
    agent = pickle.loads(gzip.decompress((SAMPLES / f"{name}.pkl.gz").read_bytes()))
    actions = agent.predict(oracle.all_states(agent.network), deterministic=True)[0]
    assert type(agent) is getattr(agents, EXPECTED[name]["class"])
    assert "".join(map(str, actions)) == EXPECTED[name]["actions"]
    assert agent.learn(100).steps == 700
