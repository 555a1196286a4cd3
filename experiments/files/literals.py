"""Read the value that a user has typed as text, such as 0.8, true or the list 0.9,0.2."""

import ast
import re
from typing import Any

# The network options whose text is never read as a number or a list.
AS_TYPED = ("format", "encoding", "sheet", "nodes_sheet", "separator", "nodes_separator")


def parse_network_value(name: str, text: str) -> Any:
    """The value that a network option's text stands for. A bracketed `topology` is a list of links.

    A column's name stays text unless it reads as a Python value, as 2020 does. Then it needs quotes.
    """
    if name in AS_TYPED or (name == "topology" and not text.startswith(("[", "("))):
        return text
    if name in ("names", "ends"):
        return [word.strip() for word in text.split(",")] if "," in text else text
    if name == "penalty" and re.search(r"[,\[]", text):  # Quote the bare words in a list like linear,square.
        text = re.sub(r"(?<![\w'\".])[a-z]+(?![\w'\"])", r'"\g<0>"', text)
    return parse_value(text)


def parse_value(text: str) -> Any:
    """A truth value or a Python literal, such as 0.8 or the tuple 0.9,0.2, or else the text itself."""
    if text.strip().lower() in ("true", "false"):
        return text.strip().lower() == "true"
    try:
        return ast.literal_eval(text.strip())
    except (ValueError, TypeError, SyntaxError, MemoryError, RecursionError):
        return text
