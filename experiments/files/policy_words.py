"""The words in a policy's table: the names of its columns and actions, as we write them and as others do.

A model's are its own names. A network's columns are `v_tx`, `v_1`, …, `v_N` and `action`, and both they and
its actions have further usual spellings. Action i transmits to receiver i, and action N + 1 samples.
"""

import re
import unicodedata
from collections import Counter
from collections.abc import Sequence

from experiments.files.cells import number_in
from experiments.files.escaping import csv_text
from experiments.files.text import plain_key
from gossip_env import Network
from oracle.chains.process import Process

# The spellings of columns and of actions, as `plain_key` leaves them.
TRANSMITTER = re.compile(r"(v|age|vaoi)?tx")
RECEIVER = re.compile(r"(?:v|age|(?:v|age|vaoi)?rx)([1-9]\d{0,3})")
ACTION = ("action", "actions", "act", "a", "policy", "decision", "pi")
IDLE = ("idle", "idling", "wait", "gossip")
SAMPLE = ("sample", "sampling")
TRANSMIT = re.compile(r"(?:(?:transmit|tx|send|serve)(?:to)?(?:rx|receiver)?|rx)(\d{1,4})?")


class Words:
    """A model's words.

    Attributes:
        columns: The variables' names, and then that of the actions' column.
        widths: How many columns a table may have. A narrower one leaves out the first, which is then 0.
        action_names: The words that an action may be, for a message.
    """

    def __init__(self, process: Process) -> None:
        self.process = process
        action = "action"
        while action in process.variables:
            action += "_"
        self.columns = [*process.variables, action]
        self.widths: tuple[int, ...] = (len(self.columns),)
        self.action_names = ", ".join(process.actions)
        self._columns = _Names(self.columns)
        self._actions = _Names(process.actions)

    def header(self) -> str:
        """The first line of our CSV file."""
        return ",".join(map(_csv_cell, self.columns))

    def action_cells(self) -> list[str]:
        """Each action in our CSV file. Names keep a model with other actions from reading it."""
        return [_csv_cell(name) for name in self.process.actions]

    def standard_names(self, header: list[str]) -> list[str]:
        """Each column's name as we spell it. Another spelling counts only where ours is absent."""
        found = [self._columns.position(cell) for cell in header]
        keys = [plain_key(cell) if at is None else None for cell, at in zip(header, found, strict=True)]
        other_spelling = next((word for word in ACTION if word in keys), None)
        if other_spelling and len(self.columns) - 1 not in found:
            found[keys.index(other_spelling)] = len(self.columns) - 1
        return [cell if at is None else self.columns[at] for cell, at in zip(header, found, strict=True)]

    def header_score(self, cells: list[str]) -> int:
        """How many of a policy's columns these cells name."""
        names = self.known(self.standard_names(cells))
        if names == {self.columns[-1]}:  # Its other spellings, such as "a" and "policy", may be in a title.
            return int("action" in map(plain_key, cells))
        if len(names) == 1 and any(self._is_like_an_action(cell) for cell in cells):
            return 0  # It is a row whose action, such as "RX2", also names a column.
        return len(names)

    def named_action(self, cell: str) -> int | None:
        """The action that this word stands for, if any."""
        return self._actions.position(cell)

    def known(self, names: list[str]) -> set[str]:
        """Those of the standard names that are a policy's columns, be it in a larger network."""
        return set(names) & set(self.columns)

    def _is_like_an_action(self, cell: str) -> bool:
        return self.named_action(cell) is not None


class NetworkWords(Words):
    """A network's words. With instant sampling, the column `v_tx` may be left out."""

    def __init__(self, process: Process) -> None:
        super().__init__(process)
        network = process.model
        self.action_names = f"idle, transmit to RX1 to RX{network.receivers}"
        if network.samples:
            self.action_names += ", or sample"
        else:
            self.widths = (len(self.columns), len(self.columns) - 1)

    def action_cells(self) -> list[str]:
        """Their numbers, as the columns already tell what each is."""
        return [str(action) for action in range(len(self.process.actions))]

    def standard_names(self, header: list[str]) -> list[str]:
        keys = [plain_key(cell) for cell in header]
        action = next((name for name in ACTION if name in keys), None)
        names = []
        for key in keys:
            receiver = RECEIVER.fullmatch(key)
            node = receiver[1] if receiver else "tx"
            is_age = receiver or TRANSMITTER.fullmatch(key)
            if key == action:
                names.append("action")
            elif is_age and (key == f"v{node}" or f"v{node}" not in keys):
                names.append(f"v_{node}")
            else:
                names.append(key)
        return names

    def named_action(self, cell: str) -> int | None:
        receivers: int = self.process.model.receivers
        word = plain_key(cell).strip("'")
        if served := TRANSMIT.fullmatch(word):
            if served[1] is None:  # "transmit" alone is clear only with one receiver.
                return 1 if receivers == 1 else None
            receiver = int(served[1])
            return receiver if 1 <= receiver <= receivers else None
        if word in SAMPLE and self.process.model.samples:
            return receivers + 1
        return 0 if word in IDLE else None

    def known(self, names: list[str]) -> set[str]:
        return {name for name in names if name == "action" or name.startswith("v_")}

    def _is_like_an_action(self, cell: str) -> bool:
        return bool(TRANSMIT.fullmatch(plain_key(cell)))


def words_of(process: Process) -> Words:
    return NetworkWords(process) if isinstance(process.model, Network) else Words(process)


class _Names:
    """Finds which of a user's names a cell holds. Case and spaces count only if two differ in no more."""

    def __init__(self, names: Sequence[str]) -> None:
        self._exact = {_as_text(name): position for position, name in enumerate(names)}
        if len(self._exact) < len(names):
            raise ValueError(f"a table cannot tell the names {names} apart: rename those that look alike")
        keys = [plain_key(name).strip("'") for name in names]
        counts = Counter(keys)
        self._loose = {key: position for position, key in enumerate(keys) if key and counts[key] == 1}

    def position(self, cell: str) -> int | None:
        if number_in(cell) is not None or not cell.strip():
            return None
        return self._exact.get(_as_text(cell), self._loose.get(plain_key(cell).strip("'")))


def _as_text(name: str) -> str:
    """A name on one line, after an apostrophe if it would be taken for a formula, a number or a blank."""
    text = " ".join(unicodedata.normalize("NFC", name).split())
    return f"'{text}" if not text or number_in(text) is not None else csv_text(text)


def _csv_cell(name: str) -> str:
    """Any sign is put in quotes, where no reader takes it for a separator or a comment."""
    text = _as_text(name)
    return text if re.fullmatch(r"\w+", text) else '"' + text.replace('"', '""') + '"'
