"""Read a TOML file so that errors name the file, the line and the cause.

`tomllib` parses it, after a title and some habits from other languages are taken out. It keeps no line
numbers, so a key's line is found by searching the text.
"""

import re
import tomllib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from experiments.files.text import UNREADABLE, plain_key, read_text
from gossip_env.network.graphs import MAX_RECEIVERS
from gossip_env.support.arguments import one_of
from gossip_env.support.atomic import PathLike

MAX_TOML_BYTES = 2**26  # The largest network's matrix of chances fits.
MAX_VALUES = MAX_RECEIVERS * (MAX_RECEIVERS + 10)  # That matrix and a few lists. They take seconds to parse.
MAX_LIST_BYTES = 2**23  # Far more than a row of that matrix needs.
MAX_KEY_PARTS = 16  # As in a.b.c. The parser's time grows with their square.
SEARCHED_LENGTH = 1_000  # Keys and titles are looked for in this many characters of a line.
KEY_LIKENESS = 0.8  # difflib's ratio for a mistyped key. One wrong letter in five passes.

_STRING = r'''"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*\''''
_STRING_OR_COMMENT = re.compile(rf"({_STRING}|#.*)")
_KEY_WITH_SPACES = re.compile(r"(?<=\n)[ \t]*([A-Za-z]\w*(?: \w+)+)[ \t]*=")


class TomlSource:
    """A parsed TOML file, with its content in `data`.

    Args:
        path: The file, or a dictionary in its place.
        known: The top-level keys that it may have. They tell a title from a mistyped setting.
        origin: What errors begin with, if it is a dictionary.
    """

    def __init__(
        self, path: PathLike | dict[str, Any], known: Iterable[str], origin: str = "the dictionary"
    ) -> None:
        self._lines: list[str] = []
        self.path = origin if isinstance(path, dict) else path
        self.data = path if isinstance(path, dict) else self._parsed(path, known)

    def _parsed(self, path: PathLike, known: Iterable[str]) -> dict[str, Any]:
        text = read_text(path, MAX_TOML_BYTES)
        _require_short_lists(path, text)
        self._lines = _tidied(_without_title(path, text, known)).split("\n")
        for number, line in enumerate(self._lines, start=1):
            if _has_long_key(line):
                raise ValueError(
                    f"{path}, line {number}: a key has more than the limit of {MAX_KEY_PARTS} parts"
                )
            if UNREADABLE in line:
                raise ValueError(f"{path}, line {number}: this is not UTF-8 text: save the file as UTF-8")
        try:
            data: dict[str, Any] = tomllib.loads("\n".join(self._lines) + "\n")
        except RecursionError as error:
            raise ValueError(f"{path}: lists are nested too deeply") from error
        except tomllib.TOMLDecodeError as error:
            raise ValueError(f"{path}, {self._syntax_error(str(error))}") from error
        if not data:
            raise ValueError(f"{path} has no `key = value` line")
        return data

    def _syntax_error(self, message: str) -> str:
        """The parser's message, with the line that it is about. That is the last if it names none."""
        found = re.search(r"\(at line (\d+), column \d+\)", message)
        number = int(found[1]) if found else len("\n".join(self._lines).rstrip().split("\n"))
        line = self._lines[number - 1].strip()[:80]
        hint = ". TOML needs a decimal point, not a comma" if re.search(r"=\s*\d+,\d", line) else ""
        return f"line {number}: {message.partition(' (at ')[0]} in {line!r}{hint}"

    def keys(self, table: Any, known: Iterable[str], *within: str) -> dict[str, Any]:
        """The table with each key spelt as in `known`. Case, spaces, dashes and underscores may differ.

        Args:
            within: The keys that lead to the table, for messages.
        """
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
        """As ", line 7": where the last of these nested keys stands, below the others. Empty if none does."""
        found = None
        for key in map(plain_key, keys):
            later = range(found or 0, len(self._lines))
            found = next((number for number in later if key in _keys_on(self._lines[number])), found)
        return "" if found is None else f", line {found + 1}"


def _require_short_lists(path: PathLike, text: str) -> None:
    if sum(map(text.count, ",\n")) > MAX_VALUES:
        raise ValueError(f"{path} has more than the limit of {MAX_VALUES:,} values and lines")
    if len(text) > MAX_LIST_BYTES and max(map(len, text.replace("]", "[").split("["))) > MAX_LIST_BYTES:
        raise ValueError(
            f"{path} has a list or a text longer than the limit of {MAX_LIST_BYTES // 2**20} MiB"
        )


def _has_long_key(line: str) -> bool:
    """Many dots between two commas, outside strings, can only be a key's: a number has one at most."""
    if line.count(".") < MAX_KEY_PARTS:
        return False
    return any(part.count(".") >= MAX_KEY_PARTS for part in _STRING_OR_COMMENT.sub("", line).split(","))


def _keys_on(line: str) -> list[str]:
    names = re.findall(rf"({_STRING}|\b[\w-]+)\s*[=.\]]", line[:SEARCHED_LENGTH])
    return [plain_key(name.strip("\"'")) for name in names]


def _without_title(path: PathLike, text: str, known: Iterable[str]) -> str:
    """Drop a first line of prose. A mistyped setting, such as "v max: 12", is left to be refused."""
    lines = text.split("\n")
    first = next((number for number, line in enumerate(lines) if line.strip()), 0)
    line = lines[first].strip()[:SEARCHED_LENGTH]
    keys = [plain_key(key) for key in known]
    # A key would be the first word, or all the words before a value.
    openings = (re.split(ending, line)[0] for ending in (r"[\s:,;]", r"[:,;\d\[]"))
    like_a_key = any(get_close_matches(plain_key(opening), keys, cutoff=KEY_LIKENESS) for opening in openings)
    if line and not like_a_key and not re.search(r"=|^[\[#]", line):
        warnings.warn(f"{path}, line {first + 1}: skipped {line[:60]!r} as a title", stacklevel=4)
        lines[first] = ""
    return "\n".join(lines)


def _tidied(text: str) -> str:
    """The text as TOML allows it: no semicolons at line ends, no no-break spaces, keys with spaces in quotes.

    Comments are dropped, and lines keep their numbers.
    """
    text = _STRING_OR_COMMENT.sub(lambda found: "" if found[0].startswith("#") else found[0], text)
    parts = _STRING_OR_COMMENT.split(f"\n{text}\n")
    for index in range(0, len(parts), 2):  # The parts outside strings.
        code = re.sub("[\u00a0\u202f]", " ", parts[index])
        code = re.sub(r";+(?=[ \t]*\n)", "", code)
        parts[index] = _KEY_WITH_SPACES.sub(r'"\1" =', code)
    return "".join(parts)[1:-1]
