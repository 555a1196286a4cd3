"""The parameters of a gossip network.

Notation, used throughout the project: N receivers; a state (v_tx, v_1, …, v_N) of version ages with
0 ≤ v_tx ≤ v_i ≤ v_max; actions 0 (idle), i (transmit to receiver i) and N + 1 (sample). With instant
sampling, v_tx is always 0 and there is no action N + 1. With limited feedback, an observation
(v_tx, b_1, …, b_N) holds the ages that the transmitter has on record.
"""

import dataclasses
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from gossip_env.model.costs import (
    CostTable,
    Penalty,
    checked_penalty,
    checked_weights,
    cost_table,
    is_per_receiver,
    rises_past,
)
from gossip_env.model.graphs import MAX_RECEIVERS, Graph, adjacency, checked_topology, is_networkx
from gossip_env.model.labelled import PER_RECEIVER, in_order, is_labelled
from gossip_env.model.names import Names, default_names, is_frame, name_of
from gossip_env.model.states import feasible_states
from gossip_env.support.arguments import is_list, one_of, real, whole
from gossip_env.support.arrays import BoolArray, FloatArray

Labelled = str | Mapping[Any, Any]

MAX_AGE = 1_000_000
LONGEST_SHOWN = 60
# The fields that go beyond the paper, with its values. Files and hashes leave them out while they have these.
PAPERS = {"weights": 1.0, "penalty": "linear", "sampling": "slot", "feedback": "full"}
FEEDBACKS = ("full", "direct", "none")


@dataclass(frozen=True, init=False, repr=False)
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
        receivers: N. If left out, what the other fields show, or else 2.
        topology: Which links exist: "complete", "ring", "line", "star" with RX1 as its hub, "grid", "tree",
            or a graph. A matrix `p_v` names its own links instead.
        weights: What each receiver's penalty is multiplied by: one number, or one per receiver.
        penalty: "linear", "square", "log", a list f(0), f(1), … whose last value holds on, or one per
            receiver.
        sampling: "slot", or "instant": the transmitter always holds the current version, at no cost.
        feedback: What the transmitter hears of: every reception ("full"), only those of its own
            transmissions ("direct"), or "none". It changes the observations, and nothing else.
        names: The receivers' names in order, or the attribute of the graph's nodes that holds them. By
            default the graph's own, or else "RX1", "RX2", …. They take no part in equality.

    What is given for each receiver may also be a mapping or a Series by name. With a networkx graph, `p_v`
    may name an attribute of its links, and `p`, `weights` and `penalty` one of its nodes.
    """

    alpha: float
    p: float | tuple[float, ...]
    p_v: float | tuple[float, ...] | tuple[tuple[float, ...], ...]
    c_tx: float
    c_s: float
    v_max: int
    receivers: int
    topology: str | Graph
    weights: float | tuple[float, ...] = 1.0
    penalty: Penalty | tuple[Penalty, ...] = "linear"
    sampling: str = "slot"
    feedback: str = "full"
    names: Names = dataclasses.field(default=(), compare=False)

    def __init__(
        self,
        alpha: float = 0.5,
        p: float | Sequence[float] | FloatArray | Labelled = 0.8,
        p_v: float | Sequence[float] | Sequence[Sequence[float]] | FloatArray | Labelled = 0.5,
        c_tx: float = 2,
        c_s: float = 3,
        v_max: int = 20,
        receivers: int | None = None,
        topology: Any = "complete",
        weights: float | Sequence[float] | FloatArray | Labelled = 1,
        penalty: Sequence[Any] | FloatArray | Labelled = "linear",
        sampling: str = "slot",
        feedback: str = "full",
        names: Sequence[Any] | str | None = None,
    ) -> None:
        given = {"p": p, "p_v": p_v, "weights": weights, "penalty": penalty, "topology": topology}
        given, named = in_order(given, names)
        checked: dict[str, Any] = {
            "alpha": real("alpha", alpha, 0, 1),
            "p": _chances("p", given["p"], depth=1),
            "p_v": _chances("p_v", given["p_v"], depth=2),
            "c_tx": real("c_tx", c_tx),
            "c_s": real("c_s", c_s),
            "v_max": whole("v_max", v_max, 1, MAX_AGE),
            "weights": checked_weights(given["weights"]),
            "penalty": checked_penalty(given["penalty"]),
            "sampling": one_of("sampling", sampling, ("slot", "instant")),
            "feedback": one_of("feedback", feedback, FEEDBACKS),
        }
        checked["topology"], nodes = checked_topology(given["topology"])
        checked["receivers"] = _count_receivers(receivers, {**checked, "names": named}, nodes)
        checked["names"] = named or default_names(checked["receivers"])
        if _is_matrix(checked["p_v"]) and checked["topology"] != "complete":
            raise ValueError(
                f"topology={checked['topology']!r} cannot go with a matrix p_v, which names its own links"
            )
        self.__dict__.update(checked)

    def __repr__(self) -> str:
        return f"Network({describe(self)})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in KEYWORDS}  # Without what is cached.

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.__dict__.update({"names": default_names(state["receivers"]), **state})  # Release 0.2.0 had none.

    @property
    def samples(self) -> bool:
        """Whether sampling is an action."""
        return self.sampling == "slot"

    @property
    def delivery(self) -> FloatArray:
        """`p` for each receiver, shape (N,)."""
        return np.full(self.receivers, self.p, dtype=np.float64)

    @property
    def links(self) -> FloatArray:
        """The chance of each gossip link, `[from, to]`, shape (N, N)."""
        given = np.array(self.p_v, dtype=np.float64)
        per_link = given if given.ndim == 2 else given.reshape(-1, 1)
        return np.where(adjacency(self.topology, self.receivers), per_link, 0.0)

    @property
    def action_costs(self) -> FloatArray:
        """What each action costs, shape (N + 2,), or (N + 1,) with instant sampling."""
        return np.array([0.0, *[self.c_tx] * self.receivers, *[self.c_s] * self.samples])

    def age_cost(self, states: Any) -> FloatArray:
        """Σ weights[i] · penalty_i(v_i) for states (n, 1 + N), shape (n,)."""
        return self._costs.of(feasible_states("states", states, self))

    @property
    def symmetric(self) -> bool:
        """Whether any two receivers can be swapped without changing the network, its costs included."""
        table = self._costs
        if len(table.curves) == 1 and isinstance(self.weights, float):
            return has_equal_links(self)
        kinds = np.unique(np.column_stack([table.weights, table.curve_of]), axis=0)
        curves = (weight * table.curves[int(curve)] for weight, curve in kinds)
        first = next(curves)
        return has_equal_links(self) and all(np.array_equal(first, curve) for curve in curves)

    @property
    def state_count(self) -> int:
        """The number of feasible states: Σ (v_max + 1 − v_tx)^N over v_tx."""
        return sum(
            int(side**self.receivers) for side in range(1 if self.samples else self.v_max + 1, self.v_max + 2)
        )

    @cached_property
    def _costs(self) -> CostTable:
        return cost_table(self.weights, self.penalty, self.receivers, self.v_max)


KEYWORDS = tuple(field.name for field in dataclasses.fields(Network))
FIELDS = tuple(name for name in KEYWORDS if name != "names")  # Those that make the model.


def costs_of(network: Network) -> CostTable:
    """The network's one table of age costs."""
    return network._costs


def costs_the_sum(network: Network) -> bool:
    """Whether the age cost is the paper's Σ v_i, which is quicker to add up than to look up."""
    return network.weights == 1 and network.penalty == "linear"


def feels_the_cap(network: Network) -> BoolArray:
    """The receivers that would cost more if ages could pass `v_max`. For the others the cap is exact."""
    return (costs_of(network).weights > 0) & rises_past(network.penalty, network.receivers, network.v_max)


def effective_cap(network: Network) -> int:
    """The age past which no cost grows, if that is under `v_max`. Clipping ages there changes nothing."""
    costs = costs_of(network)
    rises = np.diff(costs.curves[np.unique(costs.curve_of[costs.weights > 0])]).any(axis=0)
    return 1 + int(np.flatnonzero(rises).max(initial=0))


def is_limited(network: Network) -> bool:
    """Whether the receivers' true ages are hidden from the transmitter."""
    return network.feedback != "full"


def with_full_feedback(network: Network) -> Network:
    return dataclasses.replace(network, feedback="full") if is_limited(network) else network


def require_full_feedback(network: Network, what: str, instead: str = "") -> None:
    """For all that rests on policies which see the state."""
    if is_limited(checked_network(network)):
        raise ValueError(
            f"{what} needs feedback='full', and the network has feedback={network.feedback!r}"
            + f": {instead}" * bool(instead)
        )


def has_equal_links(network: Network) -> bool:
    """Whether all direct links have one chance, and all pairs of receivers another."""
    if isinstance(network.p, float) and isinstance(network.p_v, float) and network.topology == "complete":
        return True
    between = network.links[~np.eye(network.receivers, dtype=bool)]
    return bool(np.ptp(network.delivery) == 0 and (between == between[:1]).all())


def as_fields(network: Network) -> dict[str, Any]:
    """The keyword arguments that build this network but for its names, ready for JSON."""
    fields = {name: getattr(network, name) for name in FIELDS}
    if isinstance(network.topology, Graph):
        fields["topology"] = dict(vars(network.topology))
    return {name: value for name, value in fields.items() if name not in PAPERS or value != PAPERS[name]}


def own_names(network: Network) -> Names | None:
    """None if they are the default ones."""
    return None if network.names == default_names(network.receivers) else network.names


def with_fields(network: Network, changes: Mapping[str, Any]) -> Network:
    """The network with some fields changed. A graph may change N, and so may a list if N is 2."""
    for name in changes:
        one_of("network field", name, KEYWORDS)
    fields = {name: getattr(network, name) for name in KEYWORDS}
    has_graph = not isinstance(changes.get("topology", ""), str)
    has_table = is_frame(changes.get("p_v"))
    if has_graph or (network.receivers == 2 and _lengths(changes)):
        del fields["receivers"]
    if has_graph or has_table or changes.get("receivers", network.receivers) != network.receivers:
        del fields["names"]
    if has_table or _is_matrix(changes.get("p_v")):
        del fields["topology"]
    elif _is_matrix(network.p_v) and "p_v" in changes and not changes.keys() & {"topology", "receivers"}:
        fields["topology"] = network.links > 0  # The links stay, with other chances.
    graph: Any = changes["p_v"].index if has_table else changes.get("topology")
    if (has_table or is_networkx(graph)) and set(map(name_of, graph)) == set(network.names):
        for name in _lengths(fields).keys() & set(PER_RECEIVER):  # The same nodes may come in another order.
            if name != "p_v" or not _is_matrix(network.p_v):
                fields[name] = dict(zip(network.names, fields[name], strict=True))
    return Network(**{**fields, **changes})


def describe(network: Network) -> str:
    """The fields on one line. A long one is summed up, and one that plays no part is left out."""
    shown = {name: _brief(getattr(network, name)) for name in as_fields(network)}
    if _is_matrix(network.p_v):
        del shown["topology"]
        if shown["p_v"].startswith("<"):
            chances = network.links[network.links > 0]
            shown["p_v"] = f"<matrix of {len(chances):,} one-way links{_span(chances)}>"
    return ", ".join(f"{name}={text}" for name, text in shown.items())


def _brief(value: Any) -> str:
    if not isinstance(value, tuple) or (len(value) <= LONGEST_SHOWN and len(repr(value)) <= LONGEST_SHOWN):
        return repr(value)
    nested = is_per_receiver(value)
    return "<one for each receiver>" if nested else f"<{len(value):,} numbers{_span(value)}>"


def _span(numbers: Any) -> str:
    ends = dict.fromkeys(f"{end:.3g}" for end in (np.min(numbers), np.max(numbers))) if len(numbers) else {}
    return f", {' to '.join(ends)}" * bool(ends)


def checked_network(network: object) -> Network:
    """The argument, if it is a `Network`."""
    if not isinstance(network, Network):
        raise TypeError(f"network must be a gossip_env.Network, such as SCENARIOS[name]; got {network!r}")
    return network


def _is_matrix(value: Any) -> bool:
    return is_list(value) and any(is_list(row) for row in value)


def _chances(name: str, value: Any, depth: int) -> Any:
    """A probability, or tuples of them nested at most `depth` deep."""
    if hasattr(value, "toarray") and max(value.shape) <= MAX_RECEIVERS:
        value = value.toarray()
    if depth == 0 or not is_list(value):
        return real(name, value, 0, 1)
    if not 1 <= len(value) <= MAX_RECEIVERS:
        raise ValueError(f"{name} must have from 1 to {MAX_RECEIVERS:,} entries, got {len(value):,}")
    items = value.tolist() if isinstance(value, np.ndarray) else value
    if _is_matrix(items) and depth > 1 and not all(is_list(row) and len(row) == len(items) for row in items):
        raise ValueError(f"{name} as a matrix must be square: {len(items)} rows of {len(items)} numbers")
    return tuple(
        item if type(item) is float and 0 <= item <= 1 else _chances(f"{name}[{index}]", item, depth - 1)
        for index, item in enumerate(items)
    )


def _lengths(fields: Mapping[str, Any]) -> dict[str, int]:
    """The number of receivers that each of these fields shows, if it is given for each."""
    counted = [name for name in ("p", "p_v", "weights", "names") if is_list(fields.get(name))]
    counted += [name for name in PER_RECEIVER if is_labelled(fields.get(name))]
    if is_per_receiver(fields.get("penalty")):
        counted.append("penalty")
    return {name: len(fields[name]) for name in counted}


def _count_receivers(receivers: int | None, fields: Mapping[str, Any], nodes: int | None) -> int:
    shown = {f"{name} has": count for name, count in _lengths(fields).items()}
    if nodes is not None:
        shown["topology has"] = nodes
    if receivers is not None:
        shown["receivers is"] = whole("receivers", receivers, 1, MAX_RECEIVERS)
    if len(set(shown.values())) > 1:
        told = ", ".join(f"{source} {count}" for source, count in shown.items())
        raise ValueError(f"the number of receivers must agree, but {told}")
    return next(iter(shown.values()), 2)
