"""From runs to the numbers that are reported."""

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
from gossip_env.network.parameters import is_limited, with_full_feedback
from oracle.scoring.gaps import relative_gap

GOAL, SAME_BUDGET = 0.01, 0.05

Run = tuple[Job, list[Row]]


class Checkpoint(NamedTuple):
    scenario: str
    agent: str
    steps: int


@dataclass(frozen=True)
class Summary:
    """One agent at one checkpoint, over its seeds. Gaps are fractions, and NaN stands for what is unknown.

    Attributes:
        scenario: None for all the scenarios that have a gap, pooled.
        cost_low, cost_high: For simulated costs, a 95% interval for `cost`.
        cost: The interquartile mean of the average costs.
        iqm_before_trap: `iqm_gap` with each trapped run scored by its cost before the trap.
        trapped_cost, cost_before_trap: Medians over the trapped runs.
        steps_to_goal: The median over runs of the steps from which the gap stays at most 1%.
        wall_time: The median seconds of training, or of tuning for a baseline.
        steps_used: The most slots that a run has really taken.
        best_known_cost, lower_bound: Past the exact size, the planner's cost and a proven bound.
        gap_to_best_known, gap_at_most: `cost` against each of those.
        used_graph: Whether a built-in learner used the hint of who hears whom.
        feedback: That of the yardstick. None where scenarios are pooled.
        runs_plug_in: Whether it is `threshold-pg` with limited feedback, in any of these runs.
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
    """A run that was shown the hidden ages counts as one on another scenario, which has full feedback."""
    if not (is_limited(job.network) and any(row.get("feedback") == "full" for row in rows)):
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
    """A summary for each scenario, agent and checkpoint; then, given several scenarios, the pooled ones.

    An agent is pooled only where it has all of them, and no failed run: what is left may be the easy ones.
    For that reason too, a checkpoint counts only if all its finished seeds have a score there.
    """
    runs = [as_scored(*run) for run in runs]
    partial = unscored_seeds(runs)
    groups: dict[tuple[str | None, str, int], list[Run]] = defaultdict(list)
    scored = [run for run in runs if not math.isnan(number(run[1][-1], "gap"))]
    pooled = scored if len({job.scenario for job, _ in scored}) > 1 else []
    incomplete = {job.entrant.label for job in failed}
    pooled = [run for run in pooled if run[0].entrant.label not in incomplete]
    for job, rows, scenario in [
        *((*run, run[0].scenario) for run in runs),
        *((*run, None) for run in pooled),
    ]:
        for index, row in enumerate(rows):
            if _checkpoint(job, row["steps"]) not in partial:
                groups[scenario, job.entrant.label, row["steps"]].append((job, rows[: index + 1]))
    # A folder that has grown over several releases holds several yardsticks. All its runs get the best.
    brackets: dict[str | None, list[Bracket]] = defaultdict(list)
    for job, rows in runs:
        brackets[job.scenario].append(bracket_of(rows[-1]))
    everywhere = {job.scenario for job, _ in scored}
    return [
        _summary(*key, group, narrowest(brackets[key[0]]))
        for key, group in groups.items()
        if key[0] is not None or {job.scenario for job, _ in group} == everywhere
    ]


def _summary(scenario: str | None, agent: str, steps: int, runs: list[Run], bracket: Bracket) -> Summary:
    rows = [history[-1] for _, history in runs]
    kinds = {job.kind for job, _ in runs}
    kind = "model-based" if "model-based" in kinds else runs[0][0].kind
    gaps, strata = [number(row, "gap") for row in rows], defaultdict(list)
    for (job, _), gap in zip(runs, gaps, strict=True):
        strata[job.scenario].append(gap)
    trapped = [row for row in rows if row.get("trapped")]
    lenient = [
        row["cost_before_trap"] / row["optimal_cost"] - 1 if row.get("trapped") else gap
        for row, gap in zip(rows, gaps, strict=True)
    ]
    costs = [row["average_cost"] if scenario else math.nan for row in rows]
    simulated = any(row["method"] == "simulated" for row in rows)
    cost_interval = math.nan, math.nan
    if simulated and scenario:
        # Several runs' spread holds the simulation's error too. A baseline has no seeds.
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
        iqm_before_trap=float(interquartile_mean(lenient)),
        steps_to_goal=math.nan if rows[0]["steps_used"] == 0 or math.isnan(gaps[0]) else median_high(reached),
        wall_time=_median_of(rows, "wall_time"),
        steps_used=max(row["steps_used"] for row in rows),
        best_known_cost=best_known,
        lower_bound=bound,
        gap_to_best_known=relative_gap(cost, best_known),
        median_gap_to_best_known=relative_gap(_median(costs), best_known),
        worst_gap_to_best_known=relative_gap(float(np.max(costs)), best_known),
        gap_at_most=relative_gap(cost, bound),
        used_graph=any(row.get("used_graph") for _, rows in runs for row in rows),
        feedback=runs[0][0].network.feedback if scenario else None,
        runs_plug_in=any(stands_for_plug_in(job.entrant.agent, job.network) for job, _ in runs),
    )


def _median_of(rows: list[Row], key: str) -> float:
    return _median([number(row, key) for row in rows])


def _median(values: list[float]) -> float:
    """NaN if any value is, where Python's own would depend on their order."""
    return float(np.median(values)) if values else math.nan


def _steps_to_goal(history: list[Row]) -> float:
    steps = [fair_steps(row["steps"], row["steps_used"]) for row in history]
    return steps_to_reach(steps, [number(row, "gap") for row in history], GOAL)
