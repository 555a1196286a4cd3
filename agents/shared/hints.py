"""The *hints* that a learner reads off its environment.

Those of a `Network` are symmetry, who hears whom, and the kind of feedback. Those of another `Model` are its
declarations: the ranges, `capped` and `thresholds`. Those of `SharedChannels` are the ranges, whose each
variable is, and which users are alike. They never hold a chance or a cost. A hint is given only if the
learner's wrappers leave it true.
"""

import dataclasses
import reprlib
import warnings
from collections.abc import Mapping, Sequence
from numbers import Integral
from typing import Any, NamedTuple

from agents.shared.channels_task import ChannelsTask
from agents.shared.model_task import ModelTask
from agents.shared.probe import Unchanged, what_is_unchanged
from agents.shared.task import AnyTask
from gossip_env.introspection.layers import lane_spaces, model_played_by
from gossip_env.models.definition import Definition
from gossip_env.models.shared_lanes import SharedDefinition
from gossip_env.network.graphs import TOPOLOGIES, adjacency, adjacency_of
from gossip_env.network.parameters import is_limited
from gossip_env.support.arguments import one_of, whole
from gossip_env.support.arrays import BoolArray

FEWEST_FOR_A_GRAPH = 3  # A learner can afford to take a pair for linked both ways.


class Hints(NamedTuple):
    """What a learner may assume.

    Attributes:
        network: The network or model that the environment simulates, if it tells.
        raw_states: Whether the learner sees that one's own observations, and takes its own actions.
        task: With the hints that it holds.
        graph: Who hears whom, `[from, to]`, shape (N, N).
    """

    network: Any
    raw_states: bool
    task: AnyTask
    graph: BoolArray | None = None
    feedback: str = "full"


def hints_from(env: Any, task: AnyTask) -> Hints:
    """The hints of a Gymnasium environment. Warns if its wrappers make the rewards those of another task.

    Args:
        task: As `task_of` gives it.
    """
    network = model_played_by(env)
    if network is None:
        return Hints(None, raw_states=True, task=task)
    unchanged = _probed(env, task)
    is_raw = unchanged.states and unchanged.actions
    if isinstance(task, ModelTask):
        definition = SharedDefinition(network) if isinstance(task, ChannelsTask) else Definition(network)
        observed, chosen = lane_spaces(env)
        own_observed, own_chosen = definition.spaces()
        task = dataclasses.replace(task, masked=unchanged.actions and chosen == own_chosen)
        has_own_spaces = task.masked and observed == own_observed
        return Hints(network, is_raw, _declared(task, definition) if is_raw and has_own_spaces else task)
    symmetric = (
        all(unchanged) and network.symmetric and not is_limited(network)
    )  # Lemma 4 is about true ages.
    return Hints(
        network,
        is_raw,
        dataclasses.replace(task, symmetric=symmetric),
        network.links > 0 if is_raw else None,
        network.feedback if is_raw else "full",
    )


def _probed(env: Any, task: AnyTask) -> Unchanged:
    """What the wrappers leave as it is, with a warning if that cannot be told, or is not the rewards."""
    kind = "model" if isinstance(task, ModelTask) else "network"
    try:
        unchanged = what_is_unchanged(env, task)
    except ValueError as error:
        warnings.warn(f"the learner takes no hint from the {kind}, as it {error}", stacklevel=4)
        return Unchanged(False, False, False)
    if not unchanged.rewards:
        warnings.warn(
            f"the environment's rewards are not its {kind}'s, so the learner assumes no symmetry, and scores "
            f"on that {kind} are for another task than the one that it learns",
            stacklevel=4,
        )
    return unchanged


def _declared(task: ModelTask, definition: Definition | SharedDefinition) -> ModelTask:
    """The task with what the model declares."""
    ranges = tuple(definition.variables.values())
    if isinstance(definition, SharedDefinition):
        assert isinstance(task, ChannelsTask)
        widths = tuple(kind.columns.shape[1] for kind in definition.kinds)
        return dataclasses.replace(task, ranges=ranges, kind_of=definition.model.kind_of, widths=widths)
    declared = getattr(definition.model, "thresholds", {})
    thresholds = _numbered(f"{definition.name}.thresholds", declared, task, has_names=True)
    return dataclasses.replace(task, ranges=ranges, capped=tuple(definition.capped), thresholds=thresholds)


def told_thresholds(thresholds: Any, task: ModelTask, raw_states: bool) -> ModelTask:
    """The task with the model's own thresholds for None, none for False, or those given."""
    if thresholds is None:
        return task
    if isinstance(task, ChannelsTask) and thresholds is not False:
        raise ValueError(
            f"thresholds is a hint about one Model, and on SharedChannels none is taken; got {thresholds!r}"
        )
    given = {} if thresholds is False else thresholds
    return dataclasses.replace(task, thresholds=_numbered("thresholds", given, task, raw_states))


def _numbered(name: str, thresholds: Any, task: ModelTask, has_names: bool) -> tuple[tuple[int, int], ...]:
    """That hint as pairs of an action's number and a column. Unless `has_names`, it must give numbers."""
    require_threshold_pairs(name, thresholds)
    variables, actions = task.names if has_names else ((), ())
    pairs = tuple(
        (
            number_of(f"action in {name}", action, actions, task.actions),
            number_of(f"variable in {name}", variable, variables, task.width),
        )
        for action, variable in thresholds.items()
    )
    if len(dict(pairs)) < len(pairs):
        raise ValueError(f"{name} must give each action once, got {thresholds!r}")
    return pairs


def require_threshold_pairs(name: str, thresholds: Any) -> None:
    """Refuse what is no mapping from names or numbers to names or numbers."""
    if not isinstance(thresholds, Mapping) or not all(
        isinstance(one, str | Integral) for pair in thresholds.items() for one in pair
    ):
        raise TypeError(
            f"{name} must map each of some actions to one variable, as {{'send': 'age'}} does; got "
            f"{reprlib.repr(thresholds)}"
        )


def number_of(name: str, given: Any, names: Sequence[str], count: int) -> int:
    """The number of one of `count` actions or variables, from that or from one of their names, if any."""
    if not isinstance(given, str):
        return whole(name, given, 0, count - 1)
    if not names:
        raise ValueError(
            f"the {name} must be a number from 0 to {count - 1}, as env hides its model's names or its "
            f"wrappers change what they mean; got {given!r}"
        )
    return names.index(one_of(name, given, names))


def graph_if_needed(graph: BoolArray | None) -> BoolArray | None:
    """The hint of who hears whom, unless there are so few receivers that a learner does without."""
    return graph if graph is not None and len(graph) >= FEWEST_FOR_A_GRAPH else None


def told_graph(graph: Any, hints: Hints, receivers: int) -> BoolArray | None:
    """Who hears whom, `[from, to]`: the network's for None or True, none for False, or the one given."""
    if graph is None or isinstance(graph, bool):
        if graph is True and hints.graph is None:
            raise ValueError("graph=True needs an environment with a network: pass the graph itself")
        return None if graph is False else hints.graph
    linked = (
        adjacency(one_of("graph", graph, TOPOLOGIES), receivers)
        if isinstance(graph, str)
        else adjacency_of(graph, "graph")
    )
    if len(linked) != receivers:
        raise ValueError(f"graph has {len(linked)} nodes, but env has {receivers} receivers")
    return linked
