"""A network's fields as commands and TOML files give them, where `topology` may be a file."""

from pathlib import Path
from typing import Any

from gossip_env.model.costs import PENALTIES
from gossip_env.model.graphs import TOPOLOGIES
from gossip_env.model.labelled import CHANCES, PER_RECEIVER
from gossip_env.support.progress import announce

READING = (
    "nodes",
    "format",
    "header",
    "directed",
    "ends",
    "encoding",
    "sheet",
    "nodes_sheet",
    "separator",
    "nodes_separator",
)


def with_graph_read(given: dict[str, Any], folder: Path) -> dict[str, Any]:
    """`Network`'s keyword arguments. Paths are relative to `folder`. A command says what it has read."""
    fields = {name: value for name, value in given.items() if name not in READING}
    options = {name: value for name, value in given.items() if name in READING}
    path = _graph_file(fields.get("topology"), folder)
    if path is None:
        for name in options:
            raise ValueError(f"{name} says how to read a graph file, and topology names none")
        return fields
    from experiments.files.graphs.reading import read_topology, warn_of_unused_numbers

    if "nodes" in options:
        options["nodes"] = folder / Path(options["nodes"]).expanduser()
    graph = fields["topology"] = read_topology(path, **options)
    if CHANCES in graph.graph:
        fields.setdefault("p_v", graph.graph.pop(CHANCES))
    named = {name: fields[name] for name in (*PER_RECEIVER, "names") if isinstance(fields.get(name), str)}
    used = [
        f"{name} from {value!r}"
        for name, value in named.items()
        if name != "penalty" or value not in PENALTIES
    ]
    announce("; ".join([f"read {graph.graph['summary']}", *used]))
    if "p_v" not in named:
        warn_of_unused_numbers(path, graph)
    return fields


def _graph_file(topology: Any, folder: Path) -> Path | None:
    """Text that looks like a path names one."""
    if not isinstance(topology, str) or topology in TOPOLOGIES:
        return None
    path = folder / Path(topology).expanduser()
    return path if path.exists() or path.suffix or len(Path(topology).parts) > 1 else None
