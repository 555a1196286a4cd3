"""The scenarios, which are named networks, and the choice of one from an environment's arguments.

The paper does not give its parameters, so these are this project's own. `Network` explains each field.
"""

from collections.abc import Mapping
from types import MappingProxyType
from typing import Any

from gossip_env.network.examples import sample_fields
from gossip_env.network.mesh import mesh_links
from gossip_env.network.parameters import KEYWORDS, Network, checked_network, with_fields
from gossip_env.support.arguments import one_of

_FULL_FEEDBACK = {
    "default": Network(),
    "strong-gossip": Network(alpha=0.5, p=0.4, p_v=0.8, c_tx=2, c_s=3, v_max=30),
    "equal-links": Network(alpha=0.5, p=0.6, p_v=0.6, c_tx=2, c_s=3, v_max=20),
    "no-gossip": Network(alpha=0.5, p=0.7, p_v=0, c_tx=2, c_s=3, v_max=25),
    "slow-source": Network(alpha=0.1, p=0.7, p_v=0.4, c_tx=3, c_s=6, v_max=12),
    "fast-source": Network(alpha=0.9, p=0.6, p_v=0.3, c_tx=4, c_s=6, v_max=40),
    "costly": Network(alpha=0.7, p=0.8, p_v=0.3, c_tx=10, c_s=20, v_max=30),
    "relay": Network(alpha=0.5, p=(0.9, 0.2), p_v=(0.7, 0.3), c_tx=2, c_s=3, v_max=25),
    "lossy": Network(alpha=0.8, p=0.3, p_v=0.15, c_tx=15, c_s=40, v_max=70),
    "line-3": Network(alpha=0.3, v_max=14, receivers=3, topology="line"),
    "ring-4": Network(alpha=0.3, v_max=12, receivers=4, topology="ring"),
    "star-4": Network(alpha=0.3, v_max=12, receivers=4, topology="star"),
    "ring-6": Network(alpha=0.3, v_max=12, receivers=6, topology="ring"),
    "complete-10": Network(alpha=0.3, p_v=0.1, v_max=14, receivers=10),
    "ring-20": Network(alpha=0.3, v_max=30, receivers=20, topology="ring"),
    "ring-10": Network(alpha=0.3, v_max=20, receivers=10, topology="ring"),
    "tree-15": Network(alpha=0.3, v_max=30, receivers=15, topology="tree"),
    "grid-25": Network(alpha=0.3, p_v=0.3, v_max=30, receivers=25, topology="grid"),
    "mesh-50": Network(alpha=0.3, p_v=mesh_links(), v_max=40),
    "ring-100": Network(alpha=0.3, v_max=60, receivers=100, topology="ring"),
    "campus-24": Network(alpha=0.3, v_max=40, penalty="square", **sample_fields("campus-24")),
    "hubs-30": Network(alpha=0.4, v_max=30, penalty=(0, 0, 0, 0, 5), **sample_fields("hubs-30")),
    "islands-16": Network(alpha=1, v_max=120, sampling="instant", **sample_fields("islands-16")),
    "weighted": Network(weights=(3, 1)),
    "square": Network(penalty="square"),
    "deadline": Network(penalty=(0, 0, 0, 10)),
    "instant": Network(sampling="instant"),
    "aoi": Network(alpha=1, c_tx=5, v_max=30, sampling="instant"),
}
# The solver for limited feedback ignores the cap, so two receivers get a cap too high to matter.
_LIMITED_FEEDBACK = {
    f"{name}-{feedback}": with_fields(_FULL_FEEDBACK[name], {"feedback": feedback, **changes})
    for name, feedback, changes in (
        ("default", "none", {"v_max": 60}),
        ("strong-gossip", "none", {"v_max": 60}),
        ("ring-20", "direct", {}),
        ("ring-20", "none", {}),
        ("campus-24", "direct", {}),
    )
}
SCENARIOS: Mapping[str, Network] = MappingProxyType(_FULL_FEEDBACK | _LIMITED_FEEDBACK)


def choose_network(scenario: str | None, network: Network | None, fields: Mapping[str, Any]) -> Network:
    """The named scenario or the given network, with `fields` changed. With neither, `default`."""
    if not isinstance(scenario, str | None):
        raise ValueError(
            f"scenario must be a name in SCENARIOS, got a {type(scenario).__name__}. Give a Network as "
            "network=, and play any other model in FreshnessModel-v0"
        )
    if network is None:
        network = SCENARIOS["default" if scenario is None else one_of("scenario", scenario, SCENARIOS)]
    elif scenario is not None:
        raise ValueError(f"give scenario or network, not both; got scenario={scenario!r} and a network")
    elif isinstance(network, Mapping):  # Its fields, from an `EnvSpec` that has been through JSON.
        network = with_fields(Network(), network)
    checked_network(network)
    return with_fields(network, fields) if fields else network


class UnexpectedKeyword(TypeError, ValueError):
    """An unknown keyword argument, with the type and the wording of Python's own error.

    Libraries such as TorchRL look for those, and then try again without the argument.
    """


def known_fields(keywords: dict[str, Any]) -> dict[str, Any]:
    """An environment's further keyword arguments, if each names a field of `Network`."""
    for name in keywords:
        try:
            one_of("network field", name, KEYWORDS)
        except ValueError as error:
            raise UnexpectedKeyword(f"got an unexpected keyword argument {name!r}: {error}") from None
    return keywords
