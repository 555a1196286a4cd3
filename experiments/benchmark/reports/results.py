"""A benchmark's results, as data, tables and curves."""

import math
from collections.abc import Sequence
from dataclasses import asdict
from pathlib import Path
from typing import Any

from matplotlib.figure import Figure

from agents.registry import load
from experiments.benchmark.outcome import BRACKET, Row
from experiments.benchmark.reports.curves import plot_curves
from experiments.benchmark.reports.ladder import Rung, plot_ladders, rungs_of
from experiments.benchmark.reports.summary import Run, Summary, missing_score_notes, summarise
from experiments.benchmark.reports.tables import Table, build_tables
from experiments.benchmark.reports.typesetting import as_markdown, as_text
from experiments.benchmark.storage.agent_files import OURS, TABLE
from experiments.benchmark.storage.store import kept_files
from experiments.benchmark.suite import Job
from experiments.files.model_record import ModelRecord
from experiments.files.policy_file import read_policy
from gossip_env import Model, Network

RESULT_COLUMNS = [
    *("scenario", "agent", "seed", "steps", "average_cost", "optimal_cost", "gap"),
    *("method", "cost_low", "cost_high"),
    *("trapped", "cost_before_trap", "slots_to_trap", "steps_used", "wall_time", *BRACKET, "used_graph"),
    "wrappers",
    "feedback",
]
MOST_PANELS = 36  # Later scenarios are left out of the curves, to keep the figure legible.


class Results:
    """What `run_benchmark`, `read_results` and `compare_results` return. It prints as its tables.

    `rows`, `summary` and `curves` are lists of dictionaries, as `pandas.DataFrame` takes them. Gaps are
    fractions. `scenario` is None where all scenarios are pooled.

    Attributes:
        rows: One for each run and checkpoint, as in `results.csv`.
        summary: The statistics for each scenario, agent and checkpoint, as in `summary.csv`.
        curves: The points of `plot`: an interquartile-mean `gap` to the yardstick named by `against`, within
            `low` and `high`. A baseline has 0 steps.
        failures: The error of each run that failed or has not finished.
        left_out: What the tables do not show, and why.
        rebased: Which scores a comparison has put on a newer yardstick than they were stored with.
        networks: By scenario.
        models: By scenario, each model's record, with its class's `name`, its `fields` and its `source`.
    """

    def __init__(
        self,
        runs: list[Run],
        failed: list[tuple[Job, str]],
        folder: Path | None = None,
        left_out: Sequence[str] = (),
        rebased: Sequence[str] = (),
    ) -> None:
        self._runs = runs
        self._failed = failed
        self._summaries = summarise(runs, [job for job, _ in failed])
        self.folder = folder
        self.rebased = list(rebased)
        self.left_out = [*left_out, *missing_score_notes(runs)]
        self.rows = [_whole_row(job, row) for job, history in runs for row in history]
        self.summary = [asdict(one) for one in self._summaries]
        self.curves = [_curve_point(one) for one in self._summaries]
        self.failures = {job.title: error for job, error in failed}
        scenarios = {job.scenario: job.network for job, _ in (*runs, *failed)}
        self.networks = {name: one for name, one in scenarios.items() if isinstance(one, Network)}
        self.models = {name: one for name, one in scenarios.items() if isinstance(one, ModelRecord)}

    def __repr__(self) -> str:
        return as_text(self._tables())

    def _repr_markdown_(self) -> str:
        return as_markdown(self._tables(), heading="####")

    def plot(self, pooled: bool = False) -> Figure:
        """The learning curves: a panel for each of up to 36 scenarios, or one for all of them pooled."""
        if not (shown := self._shown(pooled)):
            raise ValueError(
                "pooling needs an agent with gaps on several scenarios" if pooled else "no run has finished"
            )
        return plot_curves(shown)

    def plot_ladder(self) -> Figure:
        """For the scenarios with limited feedback: each agent's last cost, above that with full feedback."""
        if not (ladders := self._ladders()):
            raise ValueError("a ladder needs a finished run on a scenario with limited feedback")
        return plot_ladders(ladders)

    def agent_files(self, scenario: str, agent: str, seed: int = 0) -> list[Path]:
        """The files of a trained agent that the benchmark kept."""
        jobs = [
            job
            for job, _ in self._runs
            if (job.scenario, job.entrant.label, job.seed) == (scenario, agent, seed)
        ]
        if not jobs:
            raise ValueError(
                f"there is no finished run of agent={agent!r} on scenario={scenario!r} with seed={seed}"
            )
        if jobs[0].entrant.kind == "baseline":
            raise ValueError(f"{agent} learns nothing, so it is not kept: build it from its network")
        if not (files := kept_files(self.folder, jobs[0].key) if self.folder else []):
            raise ValueError(
                f"{jobs[0].title} was not kept here: run it with keep_agents, and read its own folder"
            )
        return files

    def policy(self, scenario: str, agent: str, seed: int = 0, *, model: Model | None = None) -> Any:
        """A kept agent, to plot, diagnose or score: the agent itself if it is ours, or else its table.

        Args:
            model: For a table on a model, that model, as opening a folder runs none of its code.
        """
        files = self.agent_files(scenario, agent, seed)
        if tables := [path for path in files if path.name.endswith(TABLE)]:
            return read_policy(tables[0], self._played_on(scenario, model), first_action=0)
        if saved := [path for path in files if path.suffix == OURS]:
            return load(saved[0])
        raise ValueError(
            f"{agent} has no table, so open it with its own library: {', '.join(map(str, files))}"
        )

    def _played_on(self, scenario: str, model: Model | None) -> Any:
        """The scenario's network, or else `model` if that is the recorded one."""
        if scenario in self.networks:
            return self.networks[scenario]
        record = self.models[scenario]
        if model is None:
            raise ValueError(f"a table on {scenario} needs the model itself: give model={record.name}(...)")
        if changes := record.changes_in_model(model):
            raise ValueError(f"model is not the one that {scenario} was run with: {'; '.join(changes)}")
        return model

    def _tables(self) -> list[Table]:
        tables = build_tables(self._summaries, [job for job, _ in self._failed])
        if self.rebased:
            rows = [["what, and from which"], *([note] for note in self.rebased)]
            tables.append(Table("Put on today's yardstick", rows, "rebased"))
        if self.left_out:
            rows = [["what, and why"], *([note] for note in self.left_out)]
            tables.append(Table("Left out", rows, "left out"))
        return tables

    def _ladders(self) -> dict[str, list[Rung]]:
        """The rows of the ladder plot, for each scenario with limited feedback."""
        groups: dict[str, list[Summary]] = {}
        for s in self._shown(pooled=False):
            if s.scenario and s.feedback != "full":
                groups.setdefault(s.scenario, []).append(s)
        ladders = {name: rungs_of(group, self.networks[name]) for name, group in groups.items()}
        return {name: rungs for name, rungs in ladders.items() if rungs}

    def _shown(self, pooled: bool) -> list[Summary]:
        """The summaries that the learning curves show."""
        scenarios = list(dict.fromkeys(s.scenario for s in self._summaries if s.scenario is not None))
        return [s for s in self._summaries if s.scenario in ([None] if pooled else scenarios[:MOST_PANELS])]


def _whole_row(job: Job, row: Row) -> Row:
    """A stored row with every column of `results.csv`."""
    run = {"scenario": job.scenario, "agent": job.entrant.label, "seed": job.seed}
    return {name: row.get(name) for name in RESULT_COLUMNS} | run | {"wall_time": round(row["wall_time"], 2)}


def _curve_point(s: Summary) -> Row:
    """An entry of `Results.curves`."""
    against = "optimum"
    gaps = [s.iqm_gap, s.iqm_low, s.iqm_high]
    if math.isnan(s.iqm_gap) and s.best_known_cost > 0:
        against = "best known"
        gaps = [cost / s.best_known_cost - 1 for cost in (s.cost, s.cost_low, s.cost_high)]
    place = {"scenario": s.scenario, "agent": s.agent, "steps": s.steps, "against": against}
    return place | dict(zip(("gap", "low", "high"), gaps, strict=True))
