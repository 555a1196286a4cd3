"""Read a network from a TOML file, whose keys are `Network`'s fields and the graph reader's options."""

from pathlib import Path
from typing import Any

from experiments.files.graphs.fields import GRAPH_OPTIONS, with_graph_read
from experiments.files.toml_source import TomlSource
from gossip_env import Network
from gossip_env.network.parameters import KEYWORDS
from gossip_env.scenarios import choose_network
from gossip_env.support.atomic import PathLike

KEYS = (*KEYWORDS, *GRAPH_OPTIONS, "scenario")


def read_network(path: PathLike) -> Network:
    """Read a network file. Fields that it leaves out come from its `scenario`, or from `default`."""
    source = TomlSource(path, KEYS)
    return network_from(source, source.data)


def network_from(source: TomlSource, table: Any, *within: str) -> Network:
    """The network that one TOML table describes. `within` are the keys that lead to it, for messages."""
    fields = source.keys(table, KEYS, *within)
    with source.blame(*within, among=list(fields)):
        fields = with_graph_read(fields, Path(source.path).parent)
        return choose_network(fields.pop("scenario", None), None, fields)
