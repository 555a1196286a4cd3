"""A Sphinx extension that adds what the code itself knows: commands, flags, and learners' settings."""

import dataclasses
import inspect
import re
from collections.abc import Iterator
from typing import Any

import typer

from experiments.cli.app import app as gossip
from experiments.cli.options import NETWORK_OPTIONS
from experiments.files.escaping import markdown


def setup(app: Any) -> dict[str, Any]:
    app.connect("source-read", _complete_page)
    app.connect("autodoc-process-docstring", _complete_docstring, priority=400)  # Before napoleon reads it.
    app.connect("autodoc-process-signature", _without_private_fields)
    return {"parallel_read_safe": True}


def _complete_page(_: Any, name: str, source: list[str]) -> None:
    if name == "reference/commands":
        source[0] += "\n".join(command_reference())
    if found := re.fullmatch(r"results/(.*)/summary", name):
        source[0] = (
            f"---\norphan: true\nnosearch: true\n---\n# All tables of the suite `{found[1]}`\n\n{source[0]}"
        )


def command_reference() -> Iterator[str]:
    """As lines of Markdown. The network's flags are listed once."""
    group: Any = typer.main.get_command(gossip)
    yield from ["", "## gossip", *_table(group, group.params)]
    for name, command in group.commands.items():
        own = [parameter for parameter in command.params if parameter.name not in NETWORK_OPTIONS]
        yield from [f"## gossip {name}", "", markdown(inspect.cleandoc(command.help)), *_table(command, own)]
        if len(own) < len(command.params):
            yield "It also takes [the network's flags](#the-networks-flags).\n"
    solve = group.commands["solve"]
    yield "## The network's flags"
    yield from _table(solve, [parameter for parameter in solve.params if parameter.name in NETWORK_OPTIONS])


def _table(command: Any, parameters: list[Any]) -> list[str]:
    records = (parameter.get_help_record(typer.Context(command)) for parameter in parameters)
    rows = [f"| `{flag}` | {markdown(meaning)} |" for flag, meaning in records]
    return ["", "| argument | meaning |", "|---|---|", *rows, ""]


def _complete_docstring(_: Any, kind: str, name: str, thing: Any, options: Any, lines: list[str]) -> None:
    lines[:] = [re.sub(r"^## (.*)", r".. rubric:: \1\n", line) for line in lines]
    if kind == "property" and lines:
        lines[0] = f": {lines[0]}"  # Napoleon takes whatever stands before the first colon for a type.
    if kind == "class" and hasattr(thing, "_defaults"):
        lines += ["", *_settings(thing._defaults)]
    lines[:] = "\n".join(lines).split("\n")


def _without_private_fields(*arguments: Any) -> tuple[str, Any] | None:
    *_, signature, returns = arguments
    return (re.sub(r", _\w+(=[^,)]*)?", "", signature), returns) if signature else None


def _settings(defaults: Any) -> list[str]:
    listed = ", ".join(f"`{name}={value!r}`" for name, value in dataclasses.asdict(defaults).items())
    classes = [kind for kind in reversed(type(defaults).__mro__) if dataclasses.is_dataclass(kind)]
    return [f"**Settings:** {listed}.", "", *(f"{inspect.getdoc(kind)}\n" for kind in classes)]
