"""Parameter sweeps: policies' exact average costs, as one of the network's fields varies."""

import warnings
from collections.abc import Callable, Iterable, Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

import oracle
from agents.registry import LANES, LEARNERS, PAPERS_BASELINES, UNTRAINED, agent_class
from gossip_env import GossipVectorEnv, Network
from gossip_env.network.parameters import FIELDS, checked_network, require_full_feedback, with_fields
from gossip_env.support.arguments import one_of
from oracle.exact.rvi import optimal_cost
from oracle.law.limits import require_room
from oracle.scoring.gaps import relative_gap
from oracle.scoring.policies.forms import Policy

DEFAULT_POLICIES = ("optimal", *PAPERS_BASELINES)


@dataclass(frozen=True)
class SweepPoint:
    """One policy's exact cost at one value of the field.

    `theta_s` and `theta_t` are a baseline's tuned thresholds for sampling and for transmitting, if it has
    them.
    """

    field: str
    value: Any
    policy: str
    average_cost: float
    gap: float
    theta_s: int | None = None
    theta_t: float | None = None


def sweep(
    network: Network,
    field: str,
    values: Iterable[Any],
    policies: Iterable[str] | Mapping[str, str | Callable[[Network], Policy]] = DEFAULT_POLICIES,
    *,
    steps: int = 100_000,
    seed: int = 0,
) -> list[SweepPoint]:
    """Score policies on the network with `field` set to each value. Each is tuned or trained anew there.

    Args:
        policies: Names ("optimal", a baseline or a learner); or labels mapped to such a name or to a
            function that makes a policy for a network.
        steps, seed: For learners.
    """
    one_of("field", field, FIELDS)
    networks = [with_fields(checked_network(network), {field: value}) for value in values]
    if isinstance(policies, str):
        policies = [policies]
    makers = dict(policies) if isinstance(policies, Mapping) else {name: name for name in policies}
    for maker in makers.values():
        if not callable(maker):
            one_of("policy", maker, ["optimal", *UNTRAINED, *LEARNERS])
    for varied in networks:
        require_full_feedback(varied, "sweep, whose costs are exact,", "loop over oracle.simulate")
        require_room(varied, 64)

    points = []
    for varied in networks:
        with naming_cap_warnings(f"at {field}={getattr(varied, field)}"):
            optimum = optimal_cost(varied)
        for label, maker in makers.items():
            policy = None if maker == "optimal" else _make(maker, varied, steps, seed)
            cost = optimum if maker == "optimal" else oracle.evaluate(varied, policy).average_cost
            thresholds = getattr(policy, "theta_s", None), getattr(policy, "theta_t", None)
            gap = relative_gap(cost, optimum)
            points.append(SweepPoint(field, getattr(varied, field), label, cost, gap, *thresholds))
    return points


def papers_policies(with_learner: bool) -> list[str]:
    """The names of the optimum and the paper's baselines, and if asked of ThresholdPG."""
    return [*DEFAULT_POLICIES, "threshold-pg"] if with_learner else list(DEFAULT_POLICIES)


def value_text(value: Any) -> str:
    """A field's value as a label."""
    if isinstance(value, tuple):
        return f"({', '.join(map(value_text, value))})"
    return f"{value:g}" if isinstance(value, float) else str(value)


def _make(maker: str | Callable[[Network], Policy], network: Network, steps: int, seed: int) -> Policy:
    if callable(maker):
        return maker(network)
    if maker in UNTRAINED:
        return agent_class(maker)(network)
    return agent_class(maker)(GossipVectorEnv(LANES, network=network), seed=seed).learn(steps)


@contextmanager
def naming_cap_warnings(where: str) -> Iterator[None]:
    """Put `where` before each warning that is given within, to say which of many networks it is about."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", oracle.CapWarning)
        yield
    for warning in caught:
        warnings.warn(f"{where}, {warning.message}", warning.category, stacklevel=3)
