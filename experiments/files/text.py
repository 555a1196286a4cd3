"""The one place where a user's file becomes text."""

import codecs
import unicodedata
from pathlib import Path

from gossip_env.support.atomic import PathLike

UNREADABLE = "\ufffd"
MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: PathLike, most_bytes: int, encoding: str | None = None) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with "\\n" line ends.

    Letters of an older code page cannot be told for sure, and become `UNREADABLE`. A reader refuses that
    where it matters, or names the `encoding`.
    """
    if Path(path).is_dir():
        raise ValueError(f"{path} is a folder, not a file")
    with open(path, "rb") as file:
        raw = b"" if Path(path).stat().st_size > most_bytes else file.read(most_bytes + 1)
    if max(len(raw), Path(path).stat().st_size) > most_bytes:
        raise ValueError(f"{path} is larger than the limit of {most_bytes / 2**20:,.0f} MiB")
    if raw.startswith((b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB ")):
        raise ValueError(
            f"{path} is a workbook or another binary file that cannot be read here: export it as text"
        )
    is_guessed, encoding = encoding is None, encoding or _encoding(raw)
    try:
        text = raw.decode(encoding, "replace" if is_guessed and encoding == "utf-8" else "strict")
    except LookupError as error:
        raise ValueError(f"encoding must be a codec's name, such as cp1250; got {encoding!r}") from error
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(f"{path}, line {line}: the {encoding.upper()} text is cut off or damaged") from error
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    return unicodedata.normalize(
        "NFC", text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")
    )


def _encoding(raw: bytes) -> str:
    for mark, encoding in MARKS:
        if raw.startswith(mark):
            return encoding
    even, odd = raw[:200:2].count(0), raw[1:200:2].count(0)  # Unmarked UTF-16 has a zero beside each letter.
    if max(even, odd) > len(raw[:200]) / 4:
        return "utf-16-be" if even > odd else "utf-16-le"
    return "utf-8"


def plain_key(name: str) -> str:
    """A column's or key's name without what people vary in it: case, spaces, dashes and underscores."""
    return "".join(
        letter for letter in unicodedata.normalize("NFKC", name).lower() if letter not in " \t_-{}\u200b"
    )
