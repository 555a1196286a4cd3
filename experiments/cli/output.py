"""What the commands print with.

Results go to standard output, and progress and messages to standard error.
"""

import dataclasses
import json
import math
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import Any

INTERRUPTED = 130  # The exit status after Ctrl-C.


def tell(message: str) -> None:
    """A message for the user that is no part of the result."""
    print(message, file=sys.stderr, flush=True)


def print_json(result: dict[str, Any]) -> None:
    """Strict JSON: a number that is not finite becomes null."""
    print(json.dumps(_plain(result), allow_nan=False, default=repr))  # A model's field may hold anything.


def _plain(value: Any) -> Any:
    """The value with its dataclasses as dictionaries, and its arrays as lists."""
    from gossip_env import Model

    if isinstance(value, type):
        return value
    if dataclasses.is_dataclass(value):
        value = {field.name: getattr(value, field.name) for field in dataclasses.fields(value)}
    elif isinstance(value, Model):
        from experiments.files.model_record import fields_of

        value = fields_of(value)
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, dict):
        return {str(key): _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def print_facts(facts: dict[str, str]) -> None:
    """Names and values, aligned."""
    for name, text in facts.items():
        print(f"{name:<{max(map(len, facts))}}  {text}")


def print_table(title: str, rows: Sequence[Sequence[str]], text_columns: int = 1) -> None:
    """Print rows under a title. No cell is ever cut short, nor read as markup.

    The first row is the header. The first `text_columns` columns are aligned left, and the others right.
    """
    from rich import box
    from rich.console import Console
    from rich.table import Column, Table
    from rich.text import Text

    columns = [
        Column(Text(name), justify="left" if i < text_columns else "right") for i, name in enumerate(rows[0])
    ]
    table = Table(*columns, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 0, 0, 1))
    for row in rows[1:]:
        table.add_row(*map(Text, row))
    print(f"\n{title}")
    Console(width=1_000).print(table)


def describe(network: Any) -> str:
    """A network on one line."""
    from gossip_env.network.parameters import describe as described

    return described(network).replace("'", "")


def heading(network: Any) -> dict[str, str]:
    """The first of a report's facts, which says what network or model it is about."""
    from gossip_env import Network

    if isinstance(network, Network):
        return {"network": describe(network)}
    return {"model": repr(network) if dataclasses.is_dataclass(network) else type(network).__name__}


def json_heading(network: Any) -> dict[str, Any]:
    """The same for JSON. `network` has the fields, and a model's class is named under `model`."""
    from gossip_env import Network

    return {"network": network} | ({} if isinstance(network, Network) else {"model": type(network).__name__})


def require_network(network: Any, what: str) -> None:
    """Refuse a model that is no network, by its name. `what` is the command or the flag that needs one."""
    from gossip_env import Network

    if not isinstance(network, Network):
        raise ValueError(f"{what} takes only a network, and not the model {type(network).__name__}")


def require_unshared(network: Any, flag: str) -> None:
    """Refuse shared channels, for a flag that needs one action in each state."""
    from gossip_env import SharedChannels

    if isinstance(network, SharedChannels):
        raise ValueError(f"{flag} takes a network or a single model, and not SharedChannels")


def require_picture(path: Path | None) -> None:
    """Fail before the work if a picture cannot be written there."""
    if path is not None:
        from experiments.figures.style import figure_format
        from gossip_env.support.atomic import require_writable

        figure_format(path)
        require_writable(path)


def write_picture(path: Path, figure: Any) -> None:
    """Save a matplotlib figure, and tell the user."""
    from experiments.figures.style import save_figure

    save_figure(figure, path)
    tell(f"wrote {path}")
