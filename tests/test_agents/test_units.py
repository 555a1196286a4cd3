import pytest

import agents
import oracle
from gossip_env import GossipVectorEnv
from tests.test_oracle.test_units import PAIR, times

pytestmark = [pytest.mark.filterwarnings("ignore::oracle.CapWarning"), pytest.mark.slow]


def plug_in(network):
    return agents.PlugIn(GossipVectorEnv(8, network=network), seed=0).learn(400)


@pytest.mark.parametrize("factor", [1e-12, 1e12])
@pytest.mark.parametrize("build", [agents.SampleTransmitThreshold, agents.Whittle, agents.Reach, plug_in])
def test_an_agent_that_uses_the_oracle_has_the_same_gap_in_any_units(build, factor):
    gaps = [oracle.evaluate(network, build(network)).gap for network in (PAIR, times(PAIR, factor))]
    assert gaps[1] == pytest.approx(gaps[0], abs=1e-8)
