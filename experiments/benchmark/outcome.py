"""What one run of a benchmark gives: a row of results for each checkpoint, or an error."""

from dataclasses import dataclass, field
from typing import Any

from agents.shared.storage import package_versions

Row = dict[str, Any]  # A run's score at one checkpoint, by the column names of `results.csv`.
# The columns that stand in for the optimal cost and the gap, on a network that is too large to solve.
BRACKET = ("best_known_cost", "lower_bound", "gap_to_best_known", "gap_at_most")


@dataclass(frozen=True)
class Outcome:
    """The result of one run.

    Attributes:
        rows: A score for each checkpoint.
        notes: The warnings that the run gave.
        error: The traceback or message of what stopped it. None if it finished.
        versions: The versions of the packages in the process where it ran.
        files: The trained agent, if it is to be kept: each file's content, by the ending of its name.
    """

    rows: list[Row] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    error: str | None = None
    versions: dict[str, str] = field(default_factory=package_versions)
    files: dict[str, bytes] = field(default_factory=dict)
