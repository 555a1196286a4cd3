"""Turn flags or TOML keys into `Network`'s arguments, reading the graph file that they may name."""

from pathlib import Path
from typing import Any

from gossip_env.network.costs import PENALTIES
from gossip_env.network.graphs import TOPOLOGIES
from gossip_env.network.labelled import CHANCES, PER_RECEIVER
from gossip_env.support.progress import announce

# The options of `read_topology`.
GRAPH_OPTIONS = (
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
    """`Network`'s keyword arguments, with the graph in the place of a `topology` that is a file's path.

    In a command, it also prints one line on what it has read.

    Args:
        given: `Network`'s fields and the graph reader's options, by name.
        folder: What the paths are relative to.
    """
    fields = {name: value for name, value in given.items() if name not in GRAPH_OPTIONS}
    options = {name: value for name, value in given.items() if name in GRAPH_OPTIONS}
    path = _graph_file(fields.get("topology"), folder)
    if path is None:
        if options:
            raise ValueError(f"{next(iter(options))} says how to read a graph file, and topology names none")
        return fields
    from experiments.files.graphs.reading import read_topology, warn_of_unused_numbers

    if "nodes" in options:
        options["nodes"] = folder / Path(options["nodes"]).expanduser()
    graph = fields["topology"] = read_topology(path, **options)
    if CHANCES in graph.graph:  # The file was a matrix of chances.
        fields.setdefault("p_v", graph.graph.pop(CHANCES))
    # A field that is text names a column or an attribute, unless it is a built-in penalty.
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
    """The file that `topology` names, if it exists or looks like a path. Built-in names come first."""
    if not isinstance(topology, str) or topology in TOPOLOGIES:
        return None
    path = folder / Path(topology).expanduser()
    return path if path.exists() or path.suffix or len(Path(topology).parts) > 1 else None
