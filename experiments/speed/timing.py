"""Medians of interleaved repeats, and the form of a result."""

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
class Result:
    """One row. `value` is the number in `outcome`. `met` and `agrees` are None without a check.

    `target` and `met` are the project's own goals, and only `--json` shows them.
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
    """Each trial's median seconds and last answer. They take turns, so that a slow spell hits them all."""
    rounds = [{name: trial() for name, trial in trials.items()} for _ in range(repeats + warm_up)][warm_up:]
    return {name: (median(one[name][0] for one in rounds), rounds[-1][name][1]) for name in trials}


def duration(seconds: float) -> str:
    unit, scale = next(
        (u, s) for u, s in (("s", 1), ("ms", 1e3), ("µs", 1e6), ("ns", 1e9)) if seconds * s >= 1 or u == "ns"
    )
    return f"{seconds * scale:.3g} {unit}"


def speed_up(
    work: str, peer: str, ours: float, theirs: float, target: float | None, agrees: bool | None = None
) -> Result:
    """A row for being at least `target` times as fast as the peer."""
    ratio = theirs / ours
    goal, met = (f"≥ {target:g}×", ratio >= target) if target else ("", None)
    return Result(
        work, peer, duration(ours), duration(theirs), f"{ratio:.1f}× faster", ratio, goal, met, agrees
    )


def slow_down(
    work: str, peer: str, ours: float, theirs: float, target: float, agrees: bool | None = None
) -> Result:
    """A row for taking at most `target` times as long as the peer."""
    ratio = ours / theirs
    return Result(
        work,
        peer,
        duration(ours),
        duration(theirs),
        f"{ratio:.2f}× the time",
        ratio,
        f"≤ {target:g}×",
        ratio <= target,
        agrees,
    )


def hardware() -> str:
    info = Path("/proc/cpuinfo")
    model = re.search(r"model name\s*: (.*)", info.read_text()) if info.exists() else None
    processor = model[1] if model else platform.processor()
    return f"{processor}, {usable_cores()} cores, Python {platform.python_version()}"
