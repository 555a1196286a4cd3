"""Options that several commands share."""

import ast
import inspect
import re
from collections.abc import Callable
from functools import wraps
from pathlib import Path
from typing import Annotated, Any

import typer

# Returns the `Network`. It may be given the one to use if there is neither --scenario nor --config.
ChosenNetwork = Callable[..., Any]

Json = Annotated[bool, typer.Option("--json", help="Print one JSON object instead of text.")]
Seed = Annotated[int, typer.Option(min=0, max=2**32 - 1, help="The random seed.")]
Settings = Annotated[
    list[str] | None, typer.Option("--set", metavar="NAME=VALUE", help="Change one of the agent's settings.")
]

_NETWORK_OPTIONS: dict[str, tuple[Any, str]] = {
    "scenario": (str, "A named network: default, costly, relay, ring-4, ..."),
    "config": (Path, "A network in a TOML file."),
    "alpha": (float, "The chance that the source changes in a slot."),
    "p": (str, "The chance that a transmission arrives: 0.8, or one per receiver: 0.9,0.2."),
    "p_v": (str, "The chance of a gossip link: 0.5, one per sender, or a matrix: [[0,0.7],[0.3,0]]."),
    "c_tx": (float, "The cost of a transmission."),
    "c_s": (float, "The cost of a sample."),
    "v_max": (int, "The cap on every age."),
    "receivers": (int, "The number of receivers."),
    "topology": (
        str,
        "complete, ring, line, star, grid, tree, or a file with an edge list or adjacency table.",
    ),
    "weights": (str, "What each receiver's penalty is multiplied by: 2, or one per receiver: 3,1."),
    "penalty": (str, "linear, square, log, the costs of ages 0, 1, ...: 0,0,0,10, or a list of those."),
    "sampling": (str, "slot, or instant: the transmitter always holds the current version."),
}


def takes_network(command: Callable[..., None]) -> Callable[..., None]:
    """Give a command the network options in place of its first parameter, a `ChosenNetwork`."""

    @wraps(command)
    def with_network(**given: Any) -> None:
        chosen = {name: value for name in _NETWORK_OPTIONS if (value := given.pop(name)) is not None}
        files = [
            path
            for path in (
                chosen.get("config"),
                Path(chosen.get("topology", "")),
                *map(given.get, ("out", "plot", "frontier")),
            )
            if path and path.name
        ]
        if len({path.resolve() for path in files}) < len(files):
            raise ValueError("the files to read and to write must be different files")
        command(lambda otherwise=None: _network(dict(chosen), otherwise), **given)

    extra = [
        inspect.Parameter(
            name,
            inspect.Parameter.KEYWORD_ONLY,
            default=None,
            annotation=Annotated[kind | None, typer.Option(f"--{name.replace('_', '-')}", help=text)],
        )
        for name, (kind, text) in _NETWORK_OPTIONS.items()
    ]
    parameters = [*list(inspect.signature(command).parameters.values())[1:], *extra]
    with_network.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
    with_network.__annotations__ = {parameter.name: parameter.annotation for parameter in parameters}
    return with_network


def _network(fields: dict[str, Any], otherwise: Any) -> Any:
    from experiments.files.network_toml import read_network
    from gossip_env.scenarios import choose_network

    scenario, config = fields.pop("scenario", None), fields.pop("config", None)
    if scenario is not None and config is not None:
        raise ValueError("give --scenario or --config, not both")
    fields |= {name: parse_field(name, text) for name, text in fields.items() if isinstance(text, str)}
    base = read_network(config) if config is not None else otherwise if scenario is None else None
    return choose_network(scenario, base, fields)


def parse_field(name: str, text: str) -> Any:
    """The value of a network's field."""
    from experiments.files.graph_file import topology_from

    if name == "topology":
        return parse_value(text) if text.startswith(("[", "(")) else topology_from(text, Path())
    named = re.sub(r"(?<![\w'\".])[a-z]+(?![\w'\"])", r'"\g<0>"', text)  # As in: linear,square
    return parse_value(named if name == "penalty" else text)


def parse_value(text: str) -> Any:
    """A number, a truth value, a list of them with or without brackets, or else the text itself."""
    if text.strip().lower() in ("true", "false"):
        return text.strip().lower() == "true"
    try:
        return ast.literal_eval(text.strip())
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        return text


def parse_settings(pairs: list[str] | None) -> dict[str, Any]:
    """The values of --set."""
    settings = {}
    for pair in pairs or []:
        name, equals, value = pair.partition("=")
        if not equals:
            raise ValueError(f"--set takes NAME=VALUE, got {pair!r}")
        settings[name.strip().replace("-", "_")] = parse_value(value)
    return settings
