"""Which format a graph file has. What it declares comes first, then the user's word, then its ending."""

import re
from pathlib import Path

from gossip_env.support.arguments import one_of
from gossip_env.support.atomic import PathLike

# The formats that a library parses, with their names in messages.
LIBRARY_FORMATS = {
    "gml": "GML",
    "graphml": "GraphML",
    "gexf": "GEXF",
    "json": "node-link JSON",
    "mtx": "Matrix Market",
    "pajek": "Pajek",
}
FORMATS = ("edges", "matrix", *LIBRARY_FORMATS)

OPENING_LENGTH = 2**14  # In characters. It leaves room for a licence in comments above a declaration.
# What begins a line in the opening of each format. The first that is found counts.
DECLARATIONS = {
    "graphml": r"(<[?!][^>]*>\s*)*<(\w+:)?graphml\b",
    "gexf": r"(<[?!][^>]*>\s*)*<(\w+:)?gexf\b",
    "json": r'\A\{\s*"',
    "mtx": r'"?%%?MatrixMarket\b',
    "pajek": r"\*vertices[ \t]+\d",
    "SNDlib's native format": r"\?SNDlib native format",
    "SNDlib's XML": r"<network\s[^>]*sndlib",
    "Graphviz's DOT": r'(strict\s+)?(di)?graph(\s+(\w+|"[^"\n]*"))?\s*\{',
    "gml": r'graph\s*\[\s*(\w+\s*\[|\w+\s+[-\d"]|#)',  # With its first key, unlike a title.
    "UCINET's DL": r"dl[\s,]+n\s*=",
    "DIMACS": r"p (edge|col|sp|max|min) \d+ \d+",
    "GDF": r"nodedef>",
    "LEDA": r"LEDA\.GRAPH",
    "Tulip's TLP": r"\(tlp\s",
    "XML other than GraphML and GEXF": r"<\?xml\s",
}
# A file that ends in .mtx or .net and declares nothing is often a plain edge list, so those are not here.
ENDINGS = {
    ".gml": "gml",
    ".graphml": "graphml",
    ".gexf": "gexf",
    ".json": "json",
    ".adjlist": "networkx's adjacency list",
    ".dot": "Graphviz's DOT",
    ".gv": "Graphviz's DOT",
    ".g6": "graph6",
    ".s6": "sparse6",
    ".lgl": "LGL",
    ".tgf": "Trivial Graph Format",
}


def format_of(path: PathLike, text: str, given: str | None) -> str | None:
    """One of `FORMATS`, or None for a table whose shape must tell. Any other format is refused by name."""
    if given is not None:
        one_of("format", given, FORMATS)
    found = _declared_format(text) or given or ENDINGS.get(Path(path).suffix.lower())
    if found is not None and found not in FORMATS:
        raise ValueError(
            f"{path} is {found}, which cannot be read here: save it as an edge list, a matrix, or one of "
            f"{', '.join(LIBRARY_FORMATS.values())}"
        )
    return found


def _declared_format(text: str) -> str | None:
    opening = text[:OPENING_LENGTH].lstrip()
    for name, declaration in DECLARATIONS.items():
        if re.search(rf"^[ \t]*{declaration}", opening, re.MULTILINE | re.IGNORECASE):
            return name
    return None
