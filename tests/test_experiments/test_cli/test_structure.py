"""`gossip solve --structure`."""

import re

import pytest

from tests.test_experiments.test_cli.test_cli import as_json


def test_it_prints_the_claims_and_the_thresholds(gossip):
    status, output, _ = gossip("solve", "--model", "harvesting", "--structure")
    assert status == 0
    assert "U is nonincreasing in battery." in output
    assert re.search(r"^age +\? +10 +8 +7 +6 +3 *$", output, re.MULTILINE)


def test_one_variable_has_a_single_threshold(gossip):
    assert "send when age >= 5\n" in gossip("solve", "--model", "incorrect", "--structure")[1]


def test_json_has_the_tables_the_vacuous_claims_and_the_counterexamples(gossip):
    found = as_json(gossip("solve", "--model", "harq", "--structure", "--json"))["structure"]
    again = {"action": "again", "variable": "age", "direction": 1, "table": [None, 4, 7, 10]}
    falls = {"action": None, "variable": "tries", "direction": 1, "states": [[4, 0], [4, 1]]}
    assert again in found["thresholds"]
    assert found["monotone"] == {"age": 1}
    assert [(one["action"], one["variable"]) for one in found["vacuous"]] == [("idle", "tries")]
    assert falls in found["counterexamples"]


def test_it_takes_a_network_and_only_on_request(gossip):
    assert "sample is optimal when v_tx is at least a threshold." in gossip("solve", "--structure")[1]
    assert "structure" not in as_json(gossip("solve", "--json"))


@pytest.mark.parametrize("flags", [["--approximate"], ["--sample-rate", "0.1"], ["--feedback", "none"]])
def test_it_is_refused_without_exact_q_values(gossip, flags):
    status, _, errors = gossip("solve", "--structure", *flags)
    assert status == 2
    assert "--structure" in errors
