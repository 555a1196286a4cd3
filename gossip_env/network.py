"""The parameters of a gossip network.

Notation, used throughout the project: N receivers; a state (v_tx, v_1, …, v_N) of version ages with
0 ≤ v_tx ≤ v_i ≤ v_max; actions 0 (idle), i (transmit to receiver i) and N + 1 (sample).
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from gossip_env.arguments import one_of, real, whole
from gossip_env.arrays import BoolArray, FloatArray

MAX_RECEIVERS = 2_000
MAX_AGE = 1_000_000
TOPOLOGIES = ("complete", "ring", "line", "star")


@dataclass(frozen=True, init=False)
class Network:
    """A source, a transmitter and N receivers that gossip. Frozen, hashable and validated.

    Args:
        alpha: The chance that the source changes in a slot.
        p: The chance that a transmission arrives: one number, or one per receiver.
        p_v: The chance that a gossip link succeeds: one number, one per sender, or a matrix
            `[from][to]`, whose diagonal has no effect.
        c_tx: The cost of a transmission, delivered or not.
        c_s: The cost of a sample.
        v_max: The cap on every age.
        receivers: N. If left out, what `p` or `p_v` shows, or else 2.
        topology: Which links exist, each in both directions: "complete", "ring", "line", or
            "star" with RX1 as its hub. A matrix `p_v` names its own links instead.
    """

    alpha: float
    p: float | tuple[float, ...]
    p_v: float | tuple[float, ...] | tuple[tuple[float, ...], ...]
    c_tx: float
    c_s: float
    v_max: int
    receivers: int
    topology: str

    def __init__(
        self,
        alpha: float = 0.5,
        p: float | Sequence[float] | FloatArray = 0.8,
        p_v: float | Sequence[float] | Sequence[Sequence[float]] | FloatArray = 0.5,
        c_tx: float = 2,
        c_s: float = 3,
        v_max: int = 20,
        receivers: int | None = None,
        topology: str = "complete",
    ) -> None:
        direct, gossip = _chances("p", p, depth=1), _chances("p_v", p_v, depth=2)
        checked = {
            "alpha": real("alpha", alpha, 0, 1),
            "p": direct,
            "p_v": gossip,
            "c_tx": real("c_tx", c_tx),
            "c_s": real("c_s", c_s),
            "v_max": whole("v_max", v_max, 1, MAX_AGE),
            "receivers": _count_receivers(receivers, direct, gossip),
            "topology": one_of("topology", topology, TOPOLOGIES),
        }
        if _is_matrix(gossip) and topology != "complete":
            raise ValueError(f"topology={topology!r} cannot go with a matrix p_v, which names its own links")
        self.__dict__.update(checked)

    @property
    def delivery(self) -> FloatArray:
        """`p` for each receiver, shape (N,)."""
        return np.full(self.receivers, self.p, dtype=np.float64)

    @property
    def links(self) -> FloatArray:
        """The chance of each gossip link, `[from, to]`, shape (N, N)."""
        given = np.array(self.p_v, dtype=np.float64)
        per_link = given if given.ndim == 2 else given.reshape(-1, 1)
        return np.where(_adjacency(self.topology, self.receivers), per_link, 0.0)

    @property
    def action_costs(self) -> FloatArray:
        """What each action costs, shape (N + 2,)."""
        return np.array([0.0, *[self.c_tx] * self.receivers, self.c_s])

    @property
    def symmetric(self) -> bool:
        """Whether any two receivers can be swapped without changing the network."""
        if isinstance(self.p, float) and isinstance(self.p_v, float) and self.topology == "complete":
            return True
        between = self.links[~np.eye(self.receivers, dtype=bool)]
        return bool(np.ptp(self.delivery) == 0 and (between == between[:1]).all())

    @property
    def state_count(self) -> int:
        """The number of feasible states: Σ (v_max + 1 − v_tx)^N over v_tx."""
        return sum(int(side**self.receivers) for side in range(1, self.v_max + 2))


FIELDS = tuple(field.name for field in dataclasses.fields(Network))


def as_fields(network: Network) -> dict[str, Any]:
    """The keyword arguments that build this network, ready for JSON."""
    return {name: getattr(network, name) for name in FIELDS}


def with_fields(network: Network, changes: Mapping[str, Any]) -> Network:
    """The network with some fields changed. A list `p` or `p_v` may change N, if that is the default 2."""
    for name in changes:
        one_of("network field", name, FIELDS)
    fields = as_fields(network)
    if network.receivers == 2 and any(_is_list(changes.get(name)) for name in ("p", "p_v")):
        del fields["receivers"]
    if _is_matrix(changes.get("p_v")):
        del fields["topology"]
    return Network(**{**fields, **changes})


def checked_network(network: object) -> Network:
    """The argument, if it is a `Network`."""
    if not isinstance(network, Network):
        raise TypeError(f"network must be a gossip_env.Network, such as SCENARIOS[name]; got {network!r}")
    return network


def _is_list(value: Any) -> bool:
    return isinstance(value, list | tuple) or (isinstance(value, np.ndarray) and value.ndim > 0)


def _is_matrix(value: Any) -> bool:
    return _is_list(value) and any(_is_list(row) for row in value)


def _chances(name: str, value: Any, depth: int) -> Any:
    """A probability, or tuples of them nested at most `depth` deep."""
    if depth == 0 or not _is_list(value):
        return real(name, value, 0, 1)
    if not 1 <= len(value) <= MAX_RECEIVERS:
        raise ValueError(f"{name} must have from 1 to {MAX_RECEIVERS:,} entries, got {len(value):,}")
    items = value.tolist() if isinstance(value, np.ndarray) else value
    if _is_matrix(items) and depth > 1 and not all(_is_list(row) and len(row) == len(items) for row in items):
        raise ValueError(f"{name} as a matrix must be square: {len(items)} rows of {len(items)} numbers")
    return tuple(
        item if type(item) is float and 0 <= item <= 1 else _chances(f"{name}[{index}]", item, depth - 1)
        for index, item in enumerate(items)
    )


def _count_receivers(receivers: int | None, p: Any, p_v: Any) -> int:
    shown = {f"{name} has": len(value) for name, value in (("p", p), ("p_v", p_v)) if _is_list(value)}
    if receivers is not None:
        shown["receivers is"] = whole("receivers", receivers, 1, MAX_RECEIVERS)
    if len(set(shown.values())) > 1:
        told = ", ".join(f"{source} {count}" for source, count in shown.items())
        raise ValueError(f"the number of receivers must agree, but {told}")
    return next(iter(shown.values()), 2)


def _adjacency(topology: str, receivers: int) -> BoolArray:
    sender, listener = np.arange(receivers)[:, None], np.arange(receivers)
    distance = np.abs(sender - listener)
    linked: BoolArray = distance > 0
    if topology == "ring":
        linked &= (distance == 1) | (distance == receivers - 1)
    elif topology == "line":
        linked &= distance == 1
    elif topology == "star":
        linked &= (sender == 0) | (listener == 0)
    return linked
