"""Every public name that takes a network either works on a model, or refuses it by name.

The same goes for shared channels.
"""

import inspect

import gymnasium as gym
import numpy as np
import pytest

import experiments
import gossip_env
import oracle
from gossip_env.models import Harvesting

# With three variables and four actions it has a pair's shapes, so nothing stops it by chance.
PAIRS_SHAPES = gossip_env.Network(v_max=2)


class LikeAPair(gossip_env.Model):
    actions = PAIRS_SHAPES.actions
    variables = PAIRS_SHAPES.variables

    def step(self, state, action, rng):
        return PAIRS_SHAPES.step(state, action, rng)


MODELS = [Harvesting(harvest=0.5, capacity=1, v_max=30), LikeAPair()]
TAKES_ONE = {"network", "model", "models", "env", "solution"}  # The arguments through which a model arrives.


def idle(states):
    return 0 * states[:, 0]


def single(model):
    return gym.make("FreshnessModel-v0", model=model)


def lanes(model):
    return gym.make_vec("FreshnessModel-v0", 2, model=model)


def played(env):
    env.reset(seed=0)
    return env.step(np.zeros(env.action_space.shape, dtype=int))


def second_action(model):
    return getattr(model, "actions", ("idle", "send"))[1]


def read_back(model):
    experiments.write_policy("policy.csv", model, idle)
    return experiments.read_policy("policy.csv", model)


WORKS = {
    "ScaledObservation": lambda model: played(gossip_env.ScaledObservation(single(model))),
    "ScaledReward": lambda model: played(gossip_env.ScaledReward(single(model))),
    "VectorScaledObservation": lambda model: played(gossip_env.VectorScaledObservation(lanes(model))),
    "VectorScaledReward": lambda model: played(gossip_env.VectorScaledReward(lanes(model))),
    "RegretWrapper": lambda model: played(oracle.RegretWrapper(single(model))),
    "VectorRegretWrapper": lambda model: played(oracle.VectorRegretWrapper(lanes(model))),
    "all_states": oracle.all_states,
    "diagnose": lambda model: oracle.diagnose(model, idle),
    "evaluate": lambda model: oracle.evaluate(model, idle),
    "find_structure": oracle.find_structure,
    "simulate": lambda model: oracle.simulate(model, idle, 400, lanes=4, warm_up=100),
    "solve": oracle.solve,
    "solve_constrained": lambda model: oracle.solve_constrained(model, rates={second_action(model): 0.4}),
    "sparse_model": oracle.sparse_model,
    "plot_policy_slices": lambda model: experiments.plot_policy_slices(model, idle),
    "plot_thresholds": lambda model: experiments.plot_thresholds(model, {"idle": idle}),
    "read_policy": read_back,
    "write_policy": read_back,
}
REFUSES = {
    "BeliefObservation": lambda model: gossip_env.BeliefObservation(single(model)),
    "BeliefObservation, told": lambda model: gossip_env.BeliefObservation(single(model), model),
    "VectorBeliefObservation": lambda model: gossip_env.VectorBeliefObservation(lanes(model)),
    "VectorBeliefObservation, told": lambda model: gossip_env.VectorBeliefObservation(lanes(model), model),
    "GossipEnv": lambda model: gossip_env.GossipEnv(network=model),
    "GossipEnv, first": gossip_env.GossipEnv,
    "GossipVectorEnv": lambda model: gossip_env.GossipVectorEnv(2, network=model),
    "check_claims": lambda model: oracle.check_claims(oracle.solve(model)),
    "check_claims, unsolved": oracle.check_claims,
    "lower_bound": oracle.lower_bound,
    "plan": oracle.plan,
    "thresholds": lambda model: oracle.thresholds(model, idle),
    "plot_frontier": experiments.plot_frontier,
    "plot_frontier, with policies": lambda model: experiments.plot_frontier(model, {"idle": idle}),
    "plot_indices": lambda model: experiments.plot_indices(model, idle, model.start),
    "plot_network": lambda model: experiments.plot_network(model, idle),
    "plot_policy_3d": lambda model: experiments.plot_policy_3d(model, idle),
}
# These need more of a model: the field p, or two actions.
NEEDS_FIELDS = {
    "sweep": lambda model: experiments.sweep(model, "p", [0.9]),
    "plot_whittle_index": experiments.plot_whittle_index,
    "whittle_index": oracle.whittle_index,
}
TAKE_SHARED_CHANNELS = {
    **{name: call for name, call in WORKS.items() if "Scaled" in name},
    "evaluate": lambda shared: oracle.evaluate(shared, lambda states: states[:, ::2]),
    "lower_bound": oracle.lower_bound,
    "plan": oracle.plan,
    "simulate": lambda shared: oracle.simulate(
        shared, lambda states: states[:, ::2], 400, lanes=4, warm_up=100
    ),
    "solve": oracle.solve,
    "sweep": lambda shared: experiments.sweep(shared, "channels", [2], ["optimal"]),
}
# They hold a network, and users build none.
RESULTS = {"ConstrainedSolution", "Counterexample", "Plan", "Score", "Solution"}


def test_every_name_that_takes_a_network_is_tried_here():
    public = {name: getattr(one, name) for one in (gossip_env, oracle, experiments) for name in one.__all__}
    taking = {
        name
        for name, value in public.items()
        if callable(value)
        and not (inspect.isclass(value) and issubclass(value, BaseException))
        and TAKES_ONE & set(inspect.signature(value).parameters)
    }
    assert taking - RESULTS == {name.partition(",")[0] for name in WORKS | REFUSES | NEEDS_FIELDS}


@pytest.mark.parametrize("model", MODELS, ids=lambda model: type(model).__name__)
@pytest.mark.parametrize("name", WORKS | REFUSES | NEEDS_FIELDS)
def test_it_works_on_a_model_or_refuses_it_by_name(name, model, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    call = (WORKS | REFUSES | NEEDS_FIELDS)[name]
    if name in REFUSES or (name in NEEDS_FIELDS and isinstance(model, LikeAPair)):
        with pytest.raises((TypeError, ValueError), match=type(model).__name__):
            call(model)
    else:
        assert call(model) is not None


@pytest.mark.parametrize("name", WORKS | REFUSES | NEEDS_FIELDS)
def test_it_works_on_shared_channels_or_refuses_them_by_name(name, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    shared = gossip_env.SharedChannels([Harvesting(p=1, harvest=1, capacity=1, v_max=5)] * 2)
    if name in TAKE_SHARED_CHANNELS:
        assert TAKE_SHARED_CHANNELS[name](shared) is not None
    else:
        with pytest.raises((TypeError, ValueError), match="SharedChannels"):
            (WORKS | REFUSES | NEEDS_FIELDS)[name](shared)
