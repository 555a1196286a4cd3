"""Parameter sweeps: policies' average costs, as one field of a network or a model varies.

A cost is exact where that can be had, and otherwise simulated. Each point says which, and has the yardsticks
that there are at its value.
"""

import dataclasses
import math
import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import replace
from typing import Any

import gymnasium as gym

import oracle
from agents.registry import BASELINES, LANES, LEARNERS, PAPERS_BASELINES, UNTRAINED, agent_class
from experiments.agent_fit import fits, require_fit
from experiments.files.model_choice import build_model, holders_in
from experiments.sweeps.points import BYTES_PER_STATE, SweepPoint, can_be_listed, optimal_point, scored_point
from gossip_env import GossipVectorEnv, Model, Network, SharedChannels
from gossip_env.model_env import MODEL_ENV_ID
from gossip_env.network.parameters import FIELDS, require_full_feedback, with_fields
from gossip_env.support.arguments import one_of, whole
from oracle.chains.shared_process import scored_process
from oracle.law.limits import require_room
from oracle.scoring.policies.forms import Policy

OPTIMAL = "optimal"

Maker = str | Callable[[Any], Policy]


def sweep(
    network: Network | Model | SharedChannels,
    field: str,
    values: Iterable[Any],
    policies: Iterable[str] | Mapping[str, Maker] | None = None,
    *,
    steps: int = 100_000,
    seed: int = 0,
    exact: bool | None = None,
) -> list[SweepPoint]:
    """Score policies with `field` set to each value. Each is tuned or trained anew there.

    Args:
        field: Its name, or a path such as "network.alpha" for a field of a model's field. "users.p" is that
            field of every user of shared channels.
        policies: Names ("optimal", a baseline or a learner); or labels mapped to such a name or to a
            function that makes a policy for a network or a model. By default the optimum, with the paper's
            baselines for a network, and otherwise all that take the model.
        steps: The slots that a learner learns from.
        seed: For learners and simulations.
        exact: True insists on exact costs, however long a model takes to list, and False simulates all.
    """
    variants = _variants(network, field, values)
    makers = _makers(network, policies)
    seed = whole("seed", seed)
    if exact and isinstance(network, Network):
        for varied in variants:
            require_full_feedback(varied, "exact=True", "leave it out")
            require_room(varied, BYTES_PER_STATE)

    points = []
    for varied in variants:
        value = _value_at(varied, field)
        unknown = SweepPoint(
            field, value, OPTIMAL, math.nan, math.nan, method="unknown", model=type(varied).__name__
        )
        with naming_cap_warnings(f"at {field}={value}"):
            is_listed = exact is not False and can_be_listed(varied, bool(exact))
            optimum = optimal_point(varied, unknown, is_listed, bool(exact))
            for label, maker in makers.items():
                point = optimum
                if maker != OPTIMAL:
                    policy = _make(maker, varied, steps, seed)
                    point = scored_point(varied, policy, optimum, is_listed, bool(exact), seed)
                points.append(replace(point, policy=label))
    return points


def _variants(model: Any, field: str, values: Iterable[Any]) -> list[Any]:
    """The model at each value. All are built first, so that a bad one is refused before any work."""
    scored_process(model)
    if isinstance(values, str) or not isinstance(values, Iterable):
        raise TypeError(f"values must be a list of the field's values, got {values!r}")
    if isinstance(model, Network):
        one_of("field", field, FIELDS)
        return [with_fields(model, {field: value}) for value in values]
    if not dataclasses.is_dataclass(model):
        raise TypeError(f"{type(model).__name__} has no fields to sweep: make it a frozen dataclass")
    one_of(f"{type(model).__name__} field", field, dict.fromkeys(_field_paths(model)))
    return [build_model(model, {field: value}) for value in values]


def _field_paths(holder: Any) -> Iterator[str]:
    """The names of its fields, and the paths to those of its fields."""
    if isinstance(holder, Network):
        yield from FIELDS
    elif dataclasses.is_dataclass(holder) and not isinstance(holder, type):
        for name in (field.name for field in dataclasses.fields(holder) if field.init):
            yield name
            for inner in {type(one): one for one in holders_in(getattr(holder, name))}.values():
                yield from (f"{name}.{path}" for path in _field_paths(inner))


def _value_at(holder: Any, path: str) -> Any:
    """A field's value. A path that leads through several users has set it in all of them."""
    for name in path.split("."):
        holder = getattr(holders_in(holder)[0], name)
    return holder


def _makers(model: Any, policies: Iterable[str] | Mapping[str, Maker] | None) -> dict[str, Maker]:
    if policies is None:
        policies = default_policies(model)
    if isinstance(policies, str):
        policies = [policies]
    makers: dict[str, Any] = (
        dict(policies) if isinstance(policies, Mapping) else {name: name for name in policies}
    )
    for maker in makers.values():
        if callable(maker) or one_of("policy", maker, [OPTIMAL, *UNTRAINED, *LEARNERS]) == OPTIMAL:
            continue
        require_fit([maker], model)
    return makers


def default_policies(model: Network | Model | SharedChannels, with_learner: bool = False) -> list[str]:
    """The names of the optimum and the baselines that suit it, and if asked of ThresholdPG."""
    baselines = (
        PAPERS_BASELINES if isinstance(model, Network) else [one for one in BASELINES if fits(one, model)]
    )
    return [OPTIMAL, *baselines, *(["threshold-pg"] if with_learner else [])]


def _make(maker: Maker, model: Any, steps: int, seed: int) -> Policy:
    if callable(maker):
        return maker(model)
    if maker in UNTRAINED:
        return agent_class(maker)(model)
    is_network = isinstance(model, Network)
    env = (
        GossipVectorEnv(LANES, network=model)
        if is_network
        else gym.make_vec(MODEL_ENV_ID, LANES, model=model)
    )
    return agent_class(maker)(env, seed=seed).learn(steps)


@contextmanager
def naming_cap_warnings(where: str) -> Iterator[None]:
    """Put `where` before each warning that is given within, to say which of many networks it is about."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", oracle.CapWarning)
        yield
    for warning in caught:
        warnings.warn(f"{where}, {warning.message}", warning.category, stacklevel=3)
