"""Decode a user's text file, and compare the names of its keys and columns."""

import codecs
import unicodedata
from pathlib import Path

from gossip_env.support.atomic import PathLike

UNREADABLE = "\ufffd"  # Unicode's replacement character.
BINARY_OPENINGS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0", b"MATLAB ")  # Those of .xlsx, .xls and .mat.
SAMPLED_BYTES = 200  # Enough to tell UTF-16 by its zeros.
# UTF-32 comes first, as its little-endian mark begins with that of UTF-16.
BYTE_ORDER_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
)


def read_text(path: PathLike, most_bytes: int, encoding: str | None = None) -> str:
    """The text of a file in UTF-8, UTF-16 or UTF-32, with or without a byte-order mark, with "\\n" line ends.

    Args:
        most_bytes: A larger file is refused.
        encoding: A codec's name. Without it, the letters of an older code page become `UNREADABLE`.
    """
    if Path(path).is_dir():
        raise ValueError(f"{path} is a folder, not a file")
    with open(path, "rb") as file:
        raw = b"" if Path(path).stat().st_size > most_bytes else file.read(most_bytes + 1)
    if max(len(raw), Path(path).stat().st_size) > most_bytes:
        raise ValueError(f"{path} is larger than the limit of {most_bytes / 2**20:,.0f} MiB")
    if raw.startswith(BINARY_OPENINGS):
        raise ValueError(
            f"{path} is a workbook or another binary file that cannot be read here: export it as text"
        )
    is_guessed = encoding is None
    encoding = encoding or _encoding(raw)
    try:
        text = raw.decode(encoding, "replace" if is_guessed and encoding == "utf-8" else "strict")
    except LookupError as error:
        raise ValueError(f"encoding must be a codec's name, such as cp1250; got {encoding!r}") from error
    except UnicodeDecodeError as error:
        line = raw[: error.start].decode(encoding, "replace").count("\n") + 1
        raise ValueError(f"{path}, line {line}: the {encoding.upper()} text is cut off or damaged") from error
    if "\0" in text:
        raise ValueError(f"{path} is not a text file")
    text = text.lstrip("\ufeff").rstrip("\x1a")  # A byte-order mark, and DOS's end-of-file mark.
    return unicodedata.normalize("NFC", text.replace("\r\n", "\n").replace("\r", "\n"))


def _encoding(raw: bytes) -> str:
    for mark, encoding in BYTE_ORDER_MARKS:
        if raw.startswith(mark):
            return encoding
    sample = raw[:SAMPLED_BYTES]  # Without a mark, UTF-16 shows by a zero byte beside each Latin letter.
    even_zeros = sample[::2].count(0)
    odd_zeros = sample[1::2].count(0)
    if max(even_zeros, odd_zeros) > len(sample) / 4:
        return "utf-16-be" if even_zeros > odd_zeros else "utf-16-le"
    return "utf-8"


def plain_key(name: str) -> str:
    """A column's or key's name without what people vary in it: case, spaces, dashes and underscores."""
    letters = unicodedata.normalize("NFKC", name).lower()
    return "".join(letter for letter in letters if letter not in " \t_-{}\u200b")
