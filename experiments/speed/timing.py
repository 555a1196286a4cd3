"""Time pieces of work against each other, and turn the times into rows of `gossip speed`'s table."""

import platform
import re
import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from statistics import median
from typing import Any

from oracle.law.limits import usable_cores

# Does the work once. Returns the seconds that count, and the answer.
Trial = Callable[[], tuple[float, Any]]


@dataclass(frozen=True)
class Measurement:
    """One row of the table.

    Attributes:
        work, peer: What was timed, and what it is compared with.
        ours, theirs: The two times, as text.
        outcome, value: The finding as text, and the number in it.
        target, met: The project's goal for it, if any, and whether that is reached. Only `--json` shows them.
        agrees: Whether both gave the same answer. None if that is not checked.
    """

    work: str
    peer: str = ""
    ours: str = ""
    theirs: str = ""
    outcome: str = ""
    value: float | None = None
    target: str = ""
    met: bool | None = None
    agrees: bool | None = None


def timed(work: Callable[[], Any]) -> Trial:
    """A trial that counts all of the work."""

    def trial() -> tuple[float, Any]:
        started = time.perf_counter()
        answer = work()
        return time.perf_counter() - started, answer

    return trial


def interleaved(
    trials: Mapping[str, Trial], repeats: int, warm_up: bool = True
) -> dict[str, tuple[float, Any]]:
    """Each trial's median seconds and last answer.

    The trials take turns, so that a busy machine slows them all. With `warm_up`, a first round is not
    counted.
    """
    rounds = [{name: trial() for name, trial in trials.items()} for _ in range(repeats + warm_up)][warm_up:]
    return {name: (median(one[name][0] for one in rounds), rounds[-1][name][1]) for name in trials}


def duration(seconds: float) -> str:
    """A time with three digits, in the largest unit in which it is at least 1."""
    for unit, scale in (("s", 1), ("ms", 1e3), ("µs", 1e6)):
        if seconds * scale >= 1:
            return f"{seconds * scale:.3g} {unit}"
    return f"{seconds * 1e9:.3g} ns"


def speed_up(
    work: str, peer: str, ours: float, theirs: float, target: float | None, agrees: bool | None = None
) -> Measurement:
    """A row for being at least `target` times as fast as the peer."""
    ratio = theirs / ours
    goal = f"≥ {target:g}×" if target else ""
    met = ratio >= target if target else None
    return Measurement(
        work, peer, duration(ours), duration(theirs), f"{ratio:.1f}× faster", ratio, goal, met, agrees
    )


def slow_down(
    work: str, peer: str, ours: float, theirs: float, target: float | None, agrees: bool | None = None
) -> Measurement:
    """A row for taking at most `target` times as long as the peer."""
    ratio = ours / theirs
    return Measurement(
        work,
        peer,
        duration(ours),
        duration(theirs),
        f"{ratio:.2f}× the time",
        ratio,
        f"≤ {target:g}×" if target else "",
        ratio <= target if target else None,
        agrees,
    )


def hardware() -> str:
    """The processor, its usable cores and Python's version, on one line."""
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor()
    return f"{processor}, {usable_cores()} cores, Python {platform.python_version()}"
