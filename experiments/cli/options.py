"""The options that several commands share, above all those that choose a network, and how they are parsed.

The network options are `Network`'s fields and the graph reader's options. The readers are imported only when
they are needed, so that the command starts quickly. `app` turns a `ValueError` into a one-line message.
"""

import inspect
from collections.abc import Callable
from dataclasses import dataclass
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.files.literals import parse_network_value, parse_value

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The random seed.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change one of the agent's settings.")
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
    """The network options that were given, as `flags`. Calling it builds the network, and reads any files."""

    flags: dict[str, Any]

    def __call__(self, otherwise: Any = None) -> Any:
        """The `Network` of --scenario or --config, or else `otherwise`, changed by the other flags.

        `otherwise` is a command's own fallback, such as a saved agent's network. None stands for `default`.
        """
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
    """Give a command the network options in place of its first parameter, a `ChosenNetwork`."""

    @wraps(command)
    def with_network(**given: Any) -> None:
        chosen = {name: value for name in NETWORK_OPTIONS if (value := given.pop(name)) is not None}
        # No output (--out, --plot, --frontier) may overwrite an input or another output.
        # One workbook may hold both the graph and its nodes, so those two count once if they are equal.
        graph_files = {chosen.get("nodes"), Path(chosen.get("topology", ""))}
        named = (chosen.get("config"), *graph_files, *map(given.get, ("out", "plot", "frontier")))
        files = [path for path in named if path and path.name]
        if len({path.resolve() for path in files}) < len(files):
            raise ValueError("the files to read and to write must be different files")
        command(ChosenNetwork(chosen), **given)

    extra = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(_flag(name, kind), help=text)],
        )
        for name, (kind, text) in NETWORK_OPTIONS.items()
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


def parse_settings(pairs: list[str] | None) -> dict[str, Any]:
    """The settings given as --set NAME=VALUE, as a dictionary."""
    settings = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"--set takes NAME=VALUE, got {pair!r}")
        settings[name.strip().replace("-", "_")] = parse_value(value)
    return settings
