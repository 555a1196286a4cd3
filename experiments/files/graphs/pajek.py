"""Pajek's `.net` files, through networkx.

networkx takes all that follows the first `*Arcs` or `*Edges` for links of that kind, later headings included,
and merges vertices that share a label. So it is handed one line at a time.
"""

import re
import shlex
from collections.abc import Iterator
from typing import Any

import networkx as nx

from gossip_env.network.graphs import MAX_RECEIVERS

ONE_WAY_SECTIONS = ("*arcs", "*arcslist", "*matrix")
TWO_WAY_SECTIONS = ("*edges", "*edgeslist")


def parse_pajek(text: str) -> Any:
    """A multigraph whose nodes are the vertices' numbers, as text. It is directed if it has any arc."""
    sections = _sections(text)
    count = re.fullmatch(r"\*vertices\s+(\d+)(\s+\d+)?", sections[0][0]) if sections else None
    if count is None or int(count[1]) > MAX_RECEIVERS:
        raise ValueError(f"it must begin with *Vertices and their number, at most {MAX_RECEIVERS:,}")
    has_arcs = any(lines and heading.split()[0] in ONE_WAY_SECTIONS for heading, lines in sections)
    graph = nx.MultiDiGraph() if has_arcs else nx.MultiGraph()
    _add_vertices(graph, int(count[1]), sections[0][1])
    for heading, lines in sections[1:]:
        kind = heading.split()[0]
        for line in _link_lines(kind, lines, list(graph)):
            sender, listener, data = _link(graph, line)
            graph.add_edges_from([(sender, listener, data)])
            if has_arcs and kind in TWO_WAY_SECTIONS:
                graph.add_edges_from([(listener, sender, data)])
    return graph


def _sections(text: str) -> list[tuple[str, list[str]]]:
    """Each heading, in lower case, with the lines below it. The network's name and comments are left out."""
    sections: list[tuple[str, list[str]]] = []
    for line in map(str.strip, text.split("\n")):
        if not line or line.lower().startswith(("%", "*network")):
            continue
        if line.startswith("*"):
            sections.append((line.lower(), []))
        elif sections:
            sections[-1][1].append(line)
    return sections


def _add_vertices(graph: Any, count: int, lines: list[str]) -> None:
    """They are numbered from 1, or as some programs do it from 0. A vertex needs no line of its own."""
    first = 0 if any(line.split()[0] == "0" for line in lines) else 1
    graph.add_nodes_from(map(str, range(first, first + count)))
    for line in lines:
        number, *description = line.split()
        if number not in graph or graph.nodes[number]:
            raise ValueError(
                f"the vertex {line[:40]!r} is listed twice, or is not among the {count} declared"
            )
        if description:
            ((label, data),) = nx.parse_pajek(["*vertices 1", _shell_quoted(line)]).nodes(data=True)
            graph.nodes[number].update(data, label=label)


def _link_lines(kind: str, lines: list[str], vertices: list[str]) -> Iterator[str]:
    """A section's links as lines of `*Arcs`: two vertices, and then perhaps a weight."""
    if kind in ("*arcs", "*edges"):
        yield from lines
    elif kind in ("*arcslist", "*edgeslist"):
        for sender, *listeners in map(str.split, lines):
            yield from (f"{sender} {listener}" for listener in listeners)
    elif kind == "*matrix":
        rows = [line.split() for line in lines]
        if {len(rows), *map(len, rows)} != {len(vertices)}:
            raise ValueError(f"*Matrix must have {len(vertices)} rows of {len(vertices)} numbers")
        for sender, row in zip(vertices, rows, strict=True):
            for listener, weight in zip(vertices, row, strict=True):
                if float(weight):
                    yield f"{sender} {listener} {weight}"
    else:
        raise ValueError(f"only one network's vertices and links are read, and it goes on with {kind[:40]}")


def _link(graph: Any, line: str) -> tuple[str, str, dict[str, Any]]:
    links = list(nx.parse_pajek(["*vertices 0", "*arcs", _shell_quoted(line)]).edges(data=True))
    if not links or links[0][0] not in graph or links[0][1] not in graph:
        raise ValueError(f"the link {line[:40]!r} does not join two of the {len(graph)} declared vertices")
    sender, listener, data = links[0]
    if "weight" not in data and re.match(r"\S+\s+\S+\s+[-+.\d]", line):  # networkx passes over it.
        raise ValueError(f"the weight of the link {line[:40]!r} is no number")
    return sender, listener, data


def _shell_quoted(line: str) -> str:
    """networkx splits a line as a shell does. In Pajek only double quotes group words, and ' is a letter."""
    return shlex.join(word.strip('"') for word in re.findall(r'"[^"]*"|\S+', line))
