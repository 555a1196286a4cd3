"""The options that several commands share, above all those that choose a network or a model.

The network options are `Network`'s fields and the graph reader's options. The readers are imported only when
they are needed, so that the command starts quickly. `app` turns a `ValueError` into a one-line message.
"""

import inspect
import sys
from collections.abc import Callable, Collection
from contextlib import redirect_stdout
from dataclasses import dataclass, field, replace
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.files.literals import parse_network_value, parse_value

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The random seed.")]
ModelName = Annotated[
    str | None,
    typer.Option(
        "--model",
        metavar="NAME",
        help="A model in place of a network: harvesting, fading, ..., or your own as my_file:MyModel.",
    ),
]
Pairs = Annotated[
    list[str] | None,
    typer.Option(
        "--set",
        metavar="NAME=VALUE",
        help="Change a field of the model, as in capacity=3 or network.alpha=0.3. In train and evaluate, "
        "also a setting of the agent. Repeatable.",
    ),
]

# Each option's type and help text.
NETWORK_OPTIONS: dict[str, tuple[Any, str]] = {
    "scenario": (str, "A named network: default, costly, relay, ring-4, ..."),
    "config": (Path, "A network in a TOML file."),
    "alpha": (float, "The chance that the source changes in a slot."),
    "p": (
        str,
        "The chance that a transmission arrives: 0.8, one per receiver: 0.9,0.2, or a column of --nodes.",
    ),
    "p_v": (str, "The chance of a gossip link: 0.5, one per sender, a matrix, or a column of --topology."),
    "c_tx": (float, "The cost of a transmission."),
    "c_s": (float, "The cost of a sample."),
    "v_max": (int, "The cap on every age."),
    "receivers": (int, "The number of receivers."),
    "topology": (str, "complete, ring, line, star, grid, tree, or a graph file."),
    "weights": (
        str,
        "What each receiver's penalty is multiplied by: 2, one each: 3,1, or a column of --nodes.",
    ),
    "penalty": (
        str,
        "linear, square, log, the costs of ages 0, 1, ...: 0,0,0,10, a list of those, or a column.",
    ),
    "sampling": (str, "slot, or instant: the transmitter always holds the current version."),
    "feedback": (str, "What the transmitter hears of: full, direct (its own deliveries) or none."),
    "names": (str, "The receivers' names: gate,yard, or the nodes' attribute that holds them."),
    "nodes": (Path, "A table with a row for each node of the graph file."),
    "format": (str, "The graph file's: edges, matrix, gml, graphml, gexf, json, mtx or pajek."),
    "header": (bool, "Whether the graph file's first row names its columns."),
    "directed": (bool, "Whether each row of an edge list is a link in one direction only."),
    "ends": (str, "The two columns of an edge list that hold its nodes: from,to, or counted from 1: 2,3."),
    "encoding": (str, "The graph files' code page, if they are not Unicode."),
    "sheet": (str, "The sheet with the links, in a workbook that has several."),
    "nodes_sheet": (str, "The sheet with the nodes."),
    "separator": (str, "What is between the graph file's cells: a character, or comma, tab, space, ..."),
    "nodes_separator": (str, "What is between the cells of the table of nodes."),
}


@dataclass(frozen=True)
class ChosenNetwork:
    """The options that choose a network or a model. Calling it builds that, and reads any files.

    Attributes:
        flags: The network options that were given.
        model: The name after --model.
        pairs: The text of each value after --set, by its name.
    """

    flags: dict[str, Any]
    model: str | None = None
    pairs: dict[str, str] = field(default_factory=dict)

    def __call__(self, otherwise: Any = None) -> Any:
        """The model, or the `Network` of --scenario, --config or else `otherwise`, as the flags change it.

        `otherwise` is a command's own fallback, such as a saved agent's network. None stands for `default`.
        """
        if self.model is not None:
            from experiments.files.model_choice import build_model

            return build_model(self._found_model(), self.changes())
        if self.pairs:
            name = next(iter(self.pairs))
            raise ValueError(
                f"--set {name} is for a field of a --model. A network's fields have flags, such as --alpha"
            )
        return self._network(otherwise)

    def changes(self) -> dict[str, Any]:
        """The changes to the model's fields, as `build_model` takes them."""
        from experiments.files.model_choice import Typed

        return {name: Typed(text) for name, text in self.pairs.items()}

    def apart_from_settings(self, known: Collection[str]) -> tuple["ChosenNetwork", dict[str, Any]]:
        """Divide --set between the model and an agent. Returns a choice with the first, and the settings.

        A name that both have needs `model.` or `agent.` before it.

        Args:
            known: The names of the agent's settings.
        """
        from experiments.files.model_choice import field_names
        from gossip_env.support.arguments import one_of

        fields = [] if self.model is None else field_names(self._found_model())
        changes = {}
        settings = {}
        for name, text in self.pairs.items():
            first, dot, rest = name.partition(".")
            if first in fields and name in known:
                raise ValueError(
                    f"both the model and the agent have {name}: write model.{name} or agent.{name}"
                )
            if first in fields:
                changes[name] = text
            elif dot and first == "model":
                changes[rest] = text
            elif dot and first == "agent":
                settings[rest] = parse_value(text)
            elif self.model is None or name in known:
                settings[name] = parse_value(text)
            else:
                one_of("field or setting", first, [*fields, *known])  # It raises, and lists them.
        return replace(self, pairs=changes), settings

    def _found_model(self) -> Any:
        from experiments.files.model_choice import find_model

        with redirect_stdout(sys.stderr):  # A user's module may print.
            return find_model(self.model)

    def _network(self, otherwise: Any) -> Any:
        from experiments.files.graphs.fields import with_graph_read
        from experiments.files.network_toml import read_network
        from gossip_env.scenarios import choose_network

        fields = dict(self.flags)
        scenario = fields.pop("scenario", None)
        config = fields.pop("config", None)
        if scenario is not None and config is not None:
            raise ValueError("give --scenario or --config, not both")
        parsed = {
            name: parse_network_value(name, text) for name, text in fields.items() if isinstance(text, str)
        }
        fields = with_graph_read(fields | parsed, Path())  # A file's path becomes its graph.
        if config is not None:
            otherwise = read_network(config)
        return choose_network(scenario, otherwise if scenario is None else None, fields)


def takes_network(command: Callable[..., None]) -> Callable[..., None]:
    """Replace a command's first parameter, a `ChosenNetwork`, by the options for a network or a model."""

    @wraps(command)
    def with_network(**given: Any) -> None:
        chosen = {name: value for name in NETWORK_OPTIONS if (value := given.pop(name)) is not None}
        model = given.pop("model")
        if model is not None and chosen:
            flag = next(iter(chosen)).replace("_", "-")
            raise ValueError(
                f"--{flag} is for a network, and cannot go with --model: change a model's fields with --set"
            )
        pairs = {name.replace("-", "_"): text for name, text in pairs_in("--set", given.pop("pairs")).items()}
        # No output (--out, --plot, --frontier) may overwrite an input or another output.
        # One workbook may hold both the graph and its nodes, so those two count once if they are equal.
        graph_files = {chosen.get("nodes"), Path(chosen.get("topology", ""))}
        named = (chosen.get("config"), *graph_files, *map(given.get, ("out", "plot", "frontier")))
        files = [path for path in named if path and path.name]
        if len({path.resolve() for path in files}) < len(files):
            raise ValueError("the files to read and to write must be different files")
        command(ChosenNetwork(chosen, model, pairs), **given)

    options: dict[str, Any] = {"model": ModelName, "pairs": Pairs}
    for name, (kind, text) in NETWORK_OPTIONS.items():
        options[name] = Annotated[kind | None, typer.Option(_flag(name, kind), help=text)]
    extra = [
        inspect.Parameter(name, inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation)
        for name, annotation in options.items()
    ]
    parameters = [*list(inspect.signature(command).parameters.values())[1:], *extra]
    with_network.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_network.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_network


def _flag(name: str, kind: Any) -> str:
    flag = name.replace("_", "-")
    return f"--{flag}/--no-{flag}" if kind is bool else f"--{flag}"


def parse_field(name: str, text: str) -> Any:
    """Parse the text of one network field, as its flag would be parsed."""
    from experiments.files.graphs.fields import with_graph_read

    return with_graph_read({name: parse_network_value(name, text)}, Path())[name]


def pairs_in(flag: str, given: list[str] | None) -> dict[str, str]:
    """The text of each value in a flag's NAME=VALUE, by its name."""
    pairs = {}
    for pair in given or []:
        name, equals, text = pair.partition("=")
        if not equals:
            raise ValueError(f"{flag} takes NAME=VALUE, got {pair!r}")
        pairs[name.strip()] = text
    return pairs
