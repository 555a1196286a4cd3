"""Aggregate a benchmark's runs over their seeds, into the numbers that tables and curves report.

A run is a job with a row of scores for each checkpoint. A gap is cost / optimal cost − 1, and IQM is the
interquartile mean.
"""

import math
from collections import defaultdict
from collections.abc import Collection, Sequence
from dataclasses import dataclass, replace
from statistics import median_high
from typing import NamedTuple

import numpy as np

from agents.registry import stands_for_plug_in
from experiments.benchmark.outcome import Row
from experiments.benchmark.reports.rebasing import Bracket, bracket_of, narrowest
from experiments.benchmark.reports.statistics import interquartile_mean, steps_to_reach, stratified_interval
from experiments.benchmark.suite import Job
from gossip_env import Network
from gossip_env.network.parameters import is_limited, with_full_feedback
from oracle.scoring.bracket import gap_to_bound
from oracle.scoring.gaps import relative_gap

GOAL = 0.01  # The gap that `steps_to_goal` is about.
SAME_BUDGET = 0.05  # Slots within this share of a checkpoint count as equal to it, as agents finish rollouts.

Run = tuple[Job, list[Row]]


class Checkpoint(NamedTuple):
    """One agent on one scenario after a number of steps, for all its seeds together."""

    scenario: str
    agent: str
    steps: int


@dataclass(frozen=True)
class Summary:
    """One agent at one checkpoint, over its seeds. Gaps are fractions, and NaN stands for what is unknown.

    Attributes:
        scenario: None for all the scenarios that have a gap, pooled.
        kind: "baseline", "user", "model-based" or "model-free".
        method: "simulated" if any of the scores is, and otherwise "exact".
        cost: The interquartile mean of the average costs.
        cost_low, cost_high: For simulated costs, a 95% interval for `cost`.
        iqm_low, iqm_high: A 95% bootstrap interval for `iqm_gap`.
        trapped: The number of runs whose policy can leave a receiver at the cap for ever.
        iqm_before_trap: `iqm_gap` with each trapped run scored by its cost before the trap.
        trapped_cost, cost_before_trap: Medians over the trapped runs.
        steps_to_goal: The median over runs of the steps from which the gap stays at most 1%.
        wall_time: The median seconds of training, or of tuning for a baseline.
        steps_used: The most slots that a run has really taken.
        best_known_cost, lower_bound: Where the optimum is unknown, the planner's cost and a proven bound.
        gap_to_best_known, gap_at_most: `cost` against each of those.
        used_graph: Whether a built-in learner used the hint of who hears whom.
        feedback: That of the yardstick. None where scenarios are pooled.
        runs_plug_in: Whether it is `threshold-pg` with limited feedback, in any of these runs.
        on_a_model: Whether any of these runs is on a model, and not on a network.
    """

    scenario: str | None
    agent: str
    kind: str
    steps: int
    runs: int
    method: str
    optimal_cost: float
    cost: float
    cost_low: float
    cost_high: float
    median_gap: float
    iqm_gap: float
    iqm_low: float
    iqm_high: float
    worst_gap: float
    trapped: int
    trapped_cost: float
    cost_before_trap: float
    iqm_before_trap: float
    steps_to_goal: float
    wall_time: float
    steps_used: int
    best_known_cost: float
    lower_bound: float
    gap_to_best_known: float
    median_gap_to_best_known: float
    worst_gap_to_best_known: float
    gap_at_most: float
    used_graph: bool
    feedback: str | None
    runs_plug_in: bool
    on_a_model: bool

    @property
    def really_runs(self) -> str | None:
        """What tables and pictures must add to the agent's name, where that alone would mislead."""
        if not self.runs_plug_in:
            return None
        return "runs plug-in" if self.scenario else "runs plug-in with limited feedback"

    @property
    def pictured_as(self) -> str:
        """The name that picks its label and colour in a picture."""
        return f"{self.agent} ({self.really_runs})" if self.really_runs else self.agent


def number(row: Row, key: str) -> float:
    """A row's value, or NaN if it has none."""
    return math.nan if row.get(key) is None else float(row[key])


def fair_steps(steps: int, used: int) -> int:
    """The steps that a score stands for: its checkpoint's, unless the agent took clearly more or fewer."""
    return steps if abs(used - steps) <= SAME_BUDGET * steps else used


def as_scored(job: Job, rows: list[Row]) -> Run:
    """The run as it is reported. If its policy saw the hidden ages, it moves to a full-feedback scenario."""
    saw_all = any(row.get("feedback") == "full" for row in rows)
    if not (isinstance(job.network, Network) and is_limited(job.network) and saw_all):
        return job, rows
    scenario = f"{job.scenario} with the hidden ages shown"
    return replace(job, scenario=scenario, network=with_full_feedback(job.network)), rows


def missing_score_notes(runs: list[Run]) -> list[str]:
    """Which checkpoints `summarise` leaves out, and why."""
    return [
        f"{agent} on {scenario} at {steps:,} steps, where there is no score for {seeds_text(seeds)}"
        for (scenario, agent, steps), seeds in unscored_seeds([as_scored(*run) for run in runs]).items()
    ]


def seeds_text(seeds: Collection[int]) -> str:
    return f"{'seed' if len(seeds) == 1 else 'seeds'} {', '.join(map(str, sorted(seeds)))}"


def unscored_seeds(runs: list[Run]) -> dict[Checkpoint, list[int]]:
    """The finished seeds without a score at a checkpoint where others of their agent have one."""
    scored = {_checkpoint(job, row["steps"]) for job, rows in runs for row in rows}
    missing = defaultdict(list)
    for job, rows in runs:
        for steps in sorted({*job.checkpoints} - {row["steps"] for row in rows}):
            if _checkpoint(job, steps) in scored:
                missing[_checkpoint(job, steps)].append(job.seed)
    return dict(missing)


def _checkpoint(job: Job, steps: int) -> Checkpoint:
    return Checkpoint(job.scenario, job.entrant.label, steps)


def summarise(runs: list[Run], failed: Sequence[Job] = ()) -> list[Summary]:
    """A summary for each scenario, agent and checkpoint, followed by those pooled over several scenarios.

    An agent is pooled only if it has every scenario and none of the `failed` jobs, as the remaining runs
    would be a biased sample. For the same reason, a checkpoint counts only if all finished seeds have a score
    there.
    """
    runs = [as_scored(*run) for run in runs]
    partial = unscored_seeds(runs)
    with_gap = [(job, rows) for job, rows in runs if not math.isnan(number(rows[-1], "gap"))]
    everywhere = {job.scenario for job, _ in with_gap}
    incomplete = {job.entrant.label for job in failed}
    groups: dict[tuple[str | None, str, int], list[Run]] = defaultdict(list)

    def add(scenario: str | None, job: Job, rows: list[Row]) -> None:
        """Add the run to the group of each of its checkpoints, with its rows up to there."""
        for index, row in enumerate(rows):
            if _checkpoint(job, row["steps"]) not in partial:
                groups[scenario, job.entrant.label, row["steps"]].append((job, rows[: index + 1]))

    for job, rows in runs:
        add(job.scenario, job, rows)
    for job, rows in with_gap:
        if len(everywhere) > 1 and job.entrant.label not in incomplete:
            add(None, job, rows)
    # A folder that has grown over several releases holds several yardsticks. All its runs get the best.
    brackets: dict[str | None, list[Bracket]] = defaultdict(list)
    for job, rows in runs:
        brackets[job.scenario].append(bracket_of(rows[-1]))
    return [
        _summary(*key, group, narrowest(brackets[key[0]]))
        for key, group in groups.items()
        if key[0] is not None or {job.scenario for job, _ in group} == everywhere
    ]


def _summary(scenario: str | None, agent: str, steps: int, runs: list[Run], bracket: Bracket) -> Summary:
    """Aggregate runs whose rows end at this checkpoint. `scenario` is None if they are pooled."""
    rows = [history[-1] for _, history in runs]
    kinds = {job.kind for job, _ in runs}
    kind = "model-based" if "model-based" in kinds else runs[0][0].kind
    gaps = [number(row, "gap") for row in rows]
    strata = defaultdict(list)
    for (job, _), gap in zip(runs, gaps, strict=True):
        strata[job.scenario].append(gap)
    trapped = [row for row in rows if row.get("trapped")]
    gaps_before_trap = [
        relative_gap(row["cost_before_trap"], number(row, "optimal_cost")) if row.get("trapped") else gap
        for row, gap in zip(rows, gaps, strict=True)
    ]
    costs = [row["average_cost"] if scenario else math.nan for row in rows]
    simulated = any(row["method"] == "simulated" for row in rows)
    cost_interval = math.nan, math.nan
    if simulated and scenario:
        # The spread of several runs includes the simulation's error. A baseline has only its simulation's.
        cost_interval = (
            (rows[0]["cost_low"], rows[0]["cost_high"])
            if kind == "baseline"
            else stratified_interval([costs])
        )
    reached = [_steps_to_goal(history) for _, history in runs]
    iqm_low, iqm_high = stratified_interval(list(strata.values()))
    cost = float(interquartile_mean(costs))
    best_known = number(bracket._asdict(), "best_known_cost")
    bound = number(bracket._asdict(), "lower_bound")
    network = runs[0][0].network
    feedback = network.feedback if isinstance(network, Network) else "full"
    return Summary(
        scenario=scenario,
        agent=agent,
        kind=kind,
        steps=steps,
        runs=len(rows),
        method="simulated" if simulated else "exact",
        optimal_cost=number(rows[0], "optimal_cost") if scenario else math.nan,
        cost=cost,
        cost_low=cost_interval[0],
        cost_high=cost_interval[1],
        median_gap=_median(gaps),
        iqm_gap=float(interquartile_mean(gaps)),
        iqm_low=iqm_low,
        iqm_high=iqm_high,
        worst_gap=float(np.max(gaps)),
        trapped=len(trapped),
        trapped_cost=_median_of(trapped, "average_cost") if scenario else math.nan,
        cost_before_trap=_median_of(trapped, "cost_before_trap") if scenario else math.nan,
        iqm_before_trap=float(interquartile_mean(gaps_before_trap)),
        steps_to_goal=math.nan if rows[0]["steps_used"] == 0 or math.isnan(gaps[0]) else median_high(reached),
        wall_time=_median_of(rows, "wall_time"),
        steps_used=max(row["steps_used"] for row in rows),
        best_known_cost=best_known,
        lower_bound=bound,
        gap_to_best_known=relative_gap(cost, best_known),
        median_gap_to_best_known=relative_gap(_median(costs), best_known),
        worst_gap_to_best_known=relative_gap(float(np.max(costs)), best_known),
        gap_at_most=gap_to_bound(cost, bound),
        used_graph=any(row.get("used_graph") for _, rows in runs for row in rows),
        feedback=feedback if scenario else None,
        runs_plug_in=any(stands_for_plug_in(job.entrant.agent, job.network) for job, _ in runs),
        on_a_model=any(not isinstance(job.network, Network) for job, _ in runs),
    )


def _median_of(rows: list[Row], key: str) -> float:
    return _median([number(row, key) for row in rows])


def _median(values: list[float]) -> float:
    """The median, or NaN if there is no value or any is NaN. Python's own would depend on their order."""
    return float(np.median(values)) if values else math.nan


def _steps_to_goal(history: list[Row]) -> float:
    steps = [fair_steps(row["steps"], row["steps_used"]) for row in history]
    return steps_to_reach(steps, [number(row, "gap") for row in history], GOAL)
