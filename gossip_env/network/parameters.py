"""`Network`, which holds the parameters of a gossip network, and the functions that query or change one.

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

from gossip_env.network.costs import (
    CostTable,
    Penalty,
    checked_penalty,
    checked_weights,
    cost_table,
    distinct_penalties,
    rises_past,
)
from gossip_env.network.fields import brief, checked_chances, count_receivers, field_lengths, is_matrix, span
from gossip_env.network.graphs import Graph, adjacency, checked_topology, is_networkx
from gossip_env.network.labelled import PER_RECEIVER, in_order
from gossip_env.network.names import Names, default_names, is_frame, name_of
from gossip_env.network.plain_slot import PlainSlot
from gossip_env.network.states import feasible_states
from gossip_env.support.arguments import one_of, real, whole
from gossip_env.support.arrays import BoolArray, FloatArray
from gossip_env.support.draws import Draws

# Values keyed by receiver, or the name of an attribute of a graph.
Labelled = str | Mapping[Any, Any]

MAX_AGE = 1_000_000  # The highest `v_max`. A table of costs has an entry for each age.
# The fields that extend the paper's model, each with the value that gives that model. Files and hashes leave
# out a field that has this value.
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
            "p": checked_chances("p", given["p"], depth=1),
            "p_v": checked_chances("p_v", given["p_v"], depth=2),
            "c_tx": real("c_tx", c_tx),
            "c_s": real("c_s", c_s),
            "v_max": whole("v_max", v_max, 1, MAX_AGE),
            "weights": checked_weights(given["weights"]),
            "penalty": checked_penalty(given["penalty"]),
            "sampling": one_of("sampling", sampling, ("slot", "instant")),
            "feedback": one_of("feedback", feedback, FEEDBACKS),
        }
        checked["topology"], nodes = checked_topology(given["topology"])
        checked["receivers"] = count_receivers(receivers, {**checked, "names": named}, nodes)
        checked["names"] = named or default_names(checked["receivers"])
        if is_matrix(checked["p_v"]) and checked["topology"] != "complete":
            raise ValueError(
                f"topology={checked['topology']!r} cannot go with a matrix p_v, which names its own links"
            )
        self.__dict__.update(checked)

    def __repr__(self) -> str:
        return f"Network({describe(self)})"

    def __getstate__(self) -> dict[str, Any]:
        return {name: getattr(self, name) for name in KEYWORDS}  # Without the cached table of costs.

    def __setstate__(self, state: dict[str, Any]) -> None:
        # Pickles of release 0.2.0 have no names.
        self.__dict__.update({"names": default_names(state["receivers"]), **state})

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
        sample = [self.c_s] if self.samples else []
        return np.array([0.0, *[self.c_tx] * self.receivers, *sample])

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
        highest_v_tx = self.v_max if self.samples else 0
        return sum(int((self.v_max + 1 - v_tx) ** self.receivers) for v_tx in range(highest_v_tx + 1))

    @property
    def actions(self) -> tuple[str, ...]:
        """The actions' names: idle, transmit_1, …, transmit_N, and sample unless that is instant."""
        transmissions = [f"transmit_{receiver}" for receiver in range(1, self.receivers + 1)]
        return ("idle", *transmissions, "sample") if self.samples else ("idle", *transmissions)

    @property
    def variables(self) -> dict[str, range]:
        """The ages v_tx, v_1, …, v_N with their values. Only a network with full feedback is a `Model`."""
        require_full_feedback(self, "a model's state")
        ages = range(self.v_max + 1)
        receivers = {f"v_{receiver}": ages for receiver in range(1, self.receivers + 1)}
        return {"v_tx": ages if self.samples else range(1), **receivers}

    @property
    def capped(self) -> tuple[str, ...]:
        """The ages that would cost more if they could pass `v_max`."""
        return tuple(f"v_{index + 1}" for index in np.flatnonzero(feels_the_cap(self)))

    @property
    def start(self) -> tuple[int, ...]:
        """The state in which all ages are 0."""
        return (0,) * (1 + self.receivers)

    def allowed(self, state: Sequence[int], action: int) -> bool:
        """Every action is always allowed."""
        return True

    def step(self, state: Sequence[int], action: int, rng: Draws) -> tuple[tuple[int, ...], float]:
        """Play the paper's slot from the ages (v_tx, v_1, …, v_N). Returns the next ages, and the cost."""
        return self._plain_slot.step(state, action, rng)

    @cached_property
    def _plain_slot(self) -> PlainSlot:
        costs = self._costs
        links = self.links
        is_linear = [penalty == "linear" for penalty in distinct_penalties(self.penalty)]
        return PlainSlot(
            alpha=self.alpha,
            delivery=self.delivery.tolist(),
            links=[(i + 1, j + 1, float(links[i, j])) for i, j in np.argwhere(links).tolist()],
            weights=costs.weights.tolist(),
            penalties=[None if is_linear[curve] else costs.curves[curve] for curve in costs.curve_of],
            action_costs=self.action_costs.tolist(),
            v_max=self.v_max,
            samples=self.samples,
        )

    @cached_property
    def _costs(self) -> CostTable:
        return cost_table(self.weights, self.penalty, self.receivers, self.v_max)


KEYWORDS = tuple(field.name for field in dataclasses.fields(Network))  # All of `Network`'s arguments.
FIELDS = tuple(name for name in KEYWORDS if name != "names")  # Those that affect results.


def costs_of(network: Network) -> CostTable:
    """The network's `CostTable`, which says what each receiver costs at each age. It is built only once."""
    return network._costs


def costs_the_sum(network: Network) -> bool:
    """Whether the age cost is the paper's Σ v_i, which is quicker to add up than to look up."""
    return network.weights == 1 and network.penalty == "linear"


def feels_the_cap(network: Network) -> BoolArray:
    """Whether each receiver would cost more if ages could pass `v_max`, shape (N,)."""
    return (costs_of(network).weights > 0) & rises_past(network.penalty, network.receivers, network.v_max)


def effective_cap(network: Network) -> int:
    """The age past which no receiver's cost grows, from 1 to `v_max`. Clipping ages there changes no cost."""
    costs = costs_of(network)
    rises = np.diff(costs.curves[np.unique(costs.curve_of[costs.weights > 0])]).any(axis=0)
    return 1 + int(np.flatnonzero(rises).max(initial=0))


def is_limited(network: object) -> bool:
    """Whether feedback is limited, so that the receivers' true ages are hidden from the transmitter."""
    return isinstance(network, Network) and network.feedback != "full"


def with_full_feedback(network: Network) -> Network:
    """The same network with `feedback="full"`."""
    return dataclasses.replace(network, feedback="full") if is_limited(network) else network


def require_full_feedback(network: Network, what: str, instead: str = "") -> None:
    """Raise `ValueError` if feedback is limited. The message says `what` fails, and what to do `instead`."""
    if is_limited(checked_network(network)):
        message = f"{what} needs feedback='full', and the network has feedback={network.feedback!r}"
        raise ValueError(f"{message}: {instead}" if instead else message)


def has_equal_links(network: Network) -> bool:
    """Whether all direct links have the same chance, and so has the gossip between every two receivers."""
    if isinstance(network.p, float) and isinstance(network.p_v, float) and network.topology == "complete":
        return True
    between = network.links[~np.eye(network.receivers, dtype=bool)]
    return bool(np.ptp(network.delivery) == 0 and (between == between[:1]).all())


def as_fields(network: Network) -> dict[str, Any]:
    """The keyword arguments that rebuild this network, except for its names, ready for JSON.

    A field of `PAPERS` is left out if it has the paper's value.
    """
    fields = {name: getattr(network, name) for name in FIELDS}
    if isinstance(network.topology, Graph):
        fields["topology"] = dict(vars(network.topology))
    return {name: value for name, value in fields.items() if name not in PAPERS or value != PAPERS[name]}


def own_names(network: Network) -> Names | None:
    """The receivers' names, or None if they are the default RX1, RX2, …."""
    return None if network.names == default_names(network.receivers) else network.names


def with_fields(network: Network, changes: Mapping[str, Any]) -> Network:
    """A new network with some fields changed.

    A graph may change the number of receivers. So may a value for each receiver, if the network has two.
    """
    for name in changes:
        one_of("network field", name, KEYWORDS)
    fields = {name: getattr(network, name) for name in KEYWORDS}
    has_graph = not isinstance(changes.get("topology", ""), str)
    has_frame = is_frame(changes.get("p_v"))

    # Drop the old fields that the changes imply anew.
    if has_graph or (network.receivers == 2 and field_lengths(changes)):
        del fields["receivers"]
    if has_graph or has_frame or changes.get("receivers", network.receivers) != network.receivers:
        del fields["names"]
    if has_frame or is_matrix(changes.get("p_v")):
        del fields["topology"]
    elif is_matrix(network.p_v) and "p_v" in changes and not changes.keys() & {"topology", "receivers"}:
        fields["topology"] = network.links > 0  # The links stay, with other chances.

    # A new graph may have the same nodes in another order, so key the old values by name.
    graph: Any = changes["p_v"].index if has_frame else changes.get("topology")
    if (has_frame or is_networkx(graph)) and set(map(name_of, graph)) == set(network.names):
        for name in field_lengths(fields).keys() & set(PER_RECEIVER):
            if name != "p_v" or not is_matrix(network.p_v):
                fields[name] = dict(zip(network.names, fields[name], strict=True))
    return Network(**{**fields, **changes})


def describe(network: Network) -> str:
    """The fields on one line, as in `repr`. A long value is summarised, and an unused topology left out."""
    shown = {name: brief(getattr(network, name)) for name in as_fields(network)}
    if is_matrix(network.p_v):
        del shown["topology"]
        if shown["p_v"].startswith("<"):
            chances = network.links[network.links > 0]
            shown["p_v"] = f"<matrix of {len(chances):,} one-way links{span(chances)}>"
    return ", ".join(f"{name}={text}" for name, text in shown.items())


def checked_network(network: object) -> Network:
    """The argument, if it is a `Network`. Otherwise raises `TypeError`."""
    if not isinstance(network, Network):
        raise TypeError(f"network must be a gossip_env.Network, such as SCENARIOS[name]; got {network!r}")
    return network
