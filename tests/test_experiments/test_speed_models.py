"""The models that `gossip speed` times are the ones that it says they are."""

from dataclasses import replace

import pytest

import oracle
from experiments.speed import of_models, peers
from experiments.speed.plain_models import UncompilablePair, harvesting_text, pair_text
from gossip_env.models import Harvesting
from gossip_env.models.definition import Definition
from oracle.law.traced.program import Untraceable
from oracle.law.traced.search import traced_search

PAIR = replace(of_models.PAIR, v_max=24)


@pytest.mark.slow
def test_the_plain_pair_has_the_networks_optimum():
    tuned = oracle.solve(replace(of_models.NETWORK, v_max=24))
    assert oracle.solve(PAIR).average_cost == pytest.approx(tuned.average_cost, abs=1e-8)


@pytest.mark.slow
def test_only_the_plain_pair_can_be_compiled():
    found, _ = traced_search(Definition(PAIR), lambda *_: None)
    assert len(found.states) == replace(of_models.NETWORK, v_max=24).state_count
    with pytest.raises(Untraceable, match="too few states share a trace"):
        traced_search(Definition(UncompilablePair(**vars(PAIR))), lambda *_: None)


@pytest.mark.slow
@pytest.mark.parametrize(("model", "text"), [(PAIR, pair_text), (Harvesting(), harvesting_text)])
def test_storm_finds_the_same_optimum_from_the_models_text(model, text):
    pytest.importorskip("stormpy")
    _, cost = peers.storm_within(text(model), 600)
    assert cost == pytest.approx(oracle.solve(model).average_cost, abs=1e-4)
