"""A TOML file whose errors name the file, the line and the cause."""

import re
import tomllib
import warnings
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from difflib import get_close_matches
from typing import Any

from experiments.files.text import UNREADABLE, plain_key, read_text
from gossip_env.model.graphs import MAX_RECEIVERS
from gossip_env.support.arguments import one_of
from gossip_env.support.atomic import PathLike

# A matrix of links fits. The parser takes seconds for a few million values, and its time grows with the
# square of a key's parts.
MAX_TOML_BYTES = 2**26
MAX_VALUES = MAX_RECEIVERS * (MAX_RECEIVERS + 10)
MAX_LIST_BYTES = 2**23
MAX_KEY_PARTS = 16

_STRING = r'''"""(?s:.*?)"""|\'\'\'(?s:.*?)\'\'\'|"(?:\\.|[^"\\\n])*"|'[^'\n]*\''''
_STRING_OR_COMMENT = re.compile(rf"({_STRING}|#.*)")
_KEY_WITH_SPACES = re.compile(r"(?<=\n)[ \t]*([A-Za-z]\w*(?: \w+)+)[ \t]*=")


class TomlSource:
    """`data` is the file's content, and `known` its top-level keys.

    A dictionary may stand for the file. Errors then begin with `origin`.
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
        for number in (number for number, line in enumerate(self._lines, start=1) if _has_long_key(line)):
            raise ValueError(f"{path}, line {number}: a key has more than the limit of {MAX_KEY_PARTS} parts")
        for number in (number for number, line in enumerate(self._lines, start=1) if UNREADABLE in line):
            raise ValueError(f"{path}, line {number}: this is not UTF-8 text: save the file as UTF-8")
        try:
            data: dict[str, Any] = tomllib.loads("\n".join(self._lines) + "\n")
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
        if not data:
            raise ValueError(f"{path} has no `key = value` line")
        return data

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
        """The line on which the last of these keys follows the others."""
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
    """Outside strings, a value has at most one dot between two commas."""
    return line.count(".") >= MAX_KEY_PARTS and any(
        part.count(".") >= MAX_KEY_PARTS for part in _STRING_OR_COMMENT.sub("", line).split(",")
    )


def _keys_on(line: str) -> list[str]:
    return [
        plain_key(name.strip("\"'")) for name in re.findall(rf"({_STRING}|\b[\w-]+)\s*[=.\]]", line[:1_000])
    ]


def _without_title(path: PathLike, text: str, known: Iterable[str]) -> str:
    """Drop a first line of prose. A mistyped setting, such as "v max: 12", is left to be refused."""
    lines = text.split("\n")
    first = next((number for number, line in enumerate(lines) if line.strip()), 0)
    line, keys = lines[first].strip()[:1_000], [plain_key(key) for key in known]
    openings = (re.split(ending, line)[0] for ending in (r"[\s:,;]", r"[:,;\d\[]"))
    like_a_key = any(get_close_matches(plain_key(opening), keys, cutoff=0.8) for opening in openings)
    if line and not like_a_key and not re.search(r"=|^[\[#]", line):
        warnings.warn(f"{path}, line {first + 1}: skipped {line[:60]!r} as a title", stacklevel=4)
        lines[first] = ""
    return "\n".join(lines)


def _tidied(text: str) -> str:
    """The text without comments, and without habits from MATLAB and web pages. Lines keep their numbers."""
    text = _STRING_OR_COMMENT.sub(lambda found: "" if found[0].startswith("#") else found[0], text)
    parts = _STRING_OR_COMMENT.split(f"\n{text}\n")
    for index in range(0, len(parts), 2):  # The parts outside strings.
        code = re.sub(r";+(?=[ \t]*\n)", "", re.sub("[\u00a0\u202f]", " ", parts[index]))
        parts[index] = _KEY_WITH_SPACES.sub(r'"\1" =', code)
    return "".join(parts)[1:-1]
