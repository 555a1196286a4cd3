"""A TOML file whose errors name the file, the line and the cause."""

import re
import tomllib
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from typing import Any

from agents.atomic import PathLike
from experiments.files.text import plain_key, read_text
from gossip_env.arguments import one_of

MAX_TOML_BYTES = 2**26

_STRING = r'''"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*\''''
_STRING_OR_COMMENT = re.compile(rf"({_STRING}|#.*)")


class TomlSource:
    """`data` is the file's content. A title above the first key is skipped, and a `;` may end a line."""

    def __init__(self, path: PathLike) -> None:
        self.path = path
        self._lines = _tidied(read_text(path, MAX_TOML_BYTES)).split("\n")
        try:
            self.data: dict[str, Any] = tomllib.loads("\n".join(self._lines) + "\n")
        except RecursionError as error:
            raise ValueError(f"{path}: lists are nested too deeply") from error
        except tomllib.TOMLDecodeError as error:
            found = re.search(r"\(at line (\d+), column \d+\)", str(error))
            line = int(found[1]) if found else len("\n".join(self._lines).rstrip().split("\n"))
            text = self._lines[line - 1].strip()[:80]
            hint = ". TOML needs a decimal point, not a comma" if re.search(r"=\s*\d+,\d", text) else ""
            raise ValueError(
                f"{path}, line {line}: {str(error).partition(' (at ')[0]} in {text!r}{hint}"
            ) from error
        if not self.data:
            raise ValueError(f"{path} has no `key = value` line")

    def keys(self, table: Any, known: Iterable[str], *within: str) -> dict[str, Any]:
        """The table with each key spelt as in `known`. Case, spaces, dashes and underscores may differ."""
        spelling = {plain_key(name): name for name in known}
        with self.blame(*within):
            if not isinstance(table, dict):
                raise TypeError(f"{'.'.join(within)} must be a table, got {table!r}")
        result: dict[str, Any] = {}
        for key, value in table.items():
            with self.blame(*within, key):
                name = one_of("key", spelling.get(plain_key(key), key), spelling.values())
                if name in result:
                    raise ValueError(f"{name} is given twice")
            result[name] = value
        return result

    @contextmanager
    def blame(self, *keys: str, among: Iterable[str] = ()) -> Iterator[None]:
        """Put the file and the line of this nested key before any error about a value.

        Args:
            among: Keys one level deeper. If the error names one, the line is that key's.
        """
        try:
            yield
        except (TypeError, ValueError) as error:
            named = [word for word in re.findall(r"\w+", str(error)) if word in among]
            raise ValueError(f"{self.path}{self._place([*keys, *named[:1]])}: {error}") from error

    def _place(self, keys: list[str]) -> str:
        found = None
        for key in keys:
            for number in range(found or 0, len(self._lines)):
                names = re.findall(
                    r"""("[^"]*"|'[^']*'|[\w-]+)\s*[=.\]]""", self._lines[number].partition(" #")[0]
                )
                if not self._lines[number].startswith("#") and plain_key(key) in (
                    plain_key(n.strip("\"'")) for n in names
                ):
                    found = number
                    break
        return "" if found is None else f", line {found + 1}"


def _tidied(text: str) -> str:
    """The text without habits from MATLAB, spreadsheets and web pages. Every line keeps its number."""
    lines = text.split("\n")
    first = next((number for number, line in enumerate(lines) if line.strip()), 0)
    # A line such as "alpha: 0.3" or "alpha 0.3" is a mistyped setting, and must not pass for a title.
    if not re.search(
        r"=|^\s*\[|^\s*[\w-]+\s*[:,;\s]\s*([-+.\d\[\"']|\w+\s*$(?<=ring|line|star))", lines[first]
    ):
        lines[first] = "#" + lines[first]
    parts = _STRING_OR_COMMENT.split("\n".join(lines))
    for index in range(0, len(parts), 2):  # The parts outside strings and comments.
        code = re.sub(r"[\u00a0\u202f]", " ", parts[index])
        ends_line = index + 1 == len(parts) or parts[index + 1].startswith("#")
        code = re.sub(r";+(?=[ \t]*(\n|\Z))" if ends_line else r";+(?=[ \t]*\n)", "", code)
        parts[index] = re.sub(
            r"(?m)(?<=\n)[ \t]*([A-Za-z]\w*(?: \w+)+)[ \t]*=", lambda key: f'"{key[1]}" =', code
        )
    return re.sub(r"\A[ \t]*([A-Za-z]\w*(?: \w+)+)[ \t]*=", r'"\1" =', "".join(parts))
