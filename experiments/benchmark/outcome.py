"""What one run of a benchmark gives: a row of results for each checkpoint, or an error."""

from dataclasses import dataclass, field
from typing import Any

from agents.shared.storage import package_versions

Row = dict[str, Any]
BRACKET = ("best_known_cost", "lower_bound", "gap_to_best_known", "gap_at_most")  # Past the exact size.


@dataclass(frozen=True)
class Outcome:
    """A run's rows and warnings, or the traceback of what stopped it. `versions` are those where it ran.

    Attributes:
        files: The trained agent, if it is to be kept: each file's ending and content.
    """

    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    versions: dict[str, str] = field(default_factory=package_versions)
    files: dict[str, bytes] = field(default_factory=dict)
