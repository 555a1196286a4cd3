"""Carry out one run: train as the user's own script would, and score at each checkpoint."""

import math
import traceback
import warnings
from collections.abc import Callable
from contextlib import nullcontext
from typing import Any

import oracle
from agents.registry import agent_class
from agents.shared.learner import one_thread
from experiments.benchmark.outcome import BRACKET, Outcome, Row
from experiments.benchmark.running.budget import Budget
from experiments.benchmark.running.seeding import repeatable_entropy, seed_globals, seeded
from experiments.benchmark.running.stopwatch import stopwatch
from experiments.benchmark.storage.agent_files import files_of
from experiments.benchmark.suite import Job, playable
from experiments.files.user_code import load_object
from gossip_env.introspection.isolation import isolated
from gossip_env.network.parameters import is_limited
from oracle.chains.shared_process import scored_process
from oracle.scoring.best import best_score
from oracle.scoring.bracket import gap_to_bound
from oracle.scoring.counting import Effort
from oracle.scoring.policies.actor import Actor
from oracle.scoring.policies.adapting import admit

SCORING_SEED = 2**32  # Added to a run's seed, so that no score replays the slots that it was trained on.


def run_job(job: Job, report: Callable[[int], None], keep: bool = False) -> Outcome:
    """Carry out a run in this process. If the agent fails, the outcome holds the traceback.

    Args:
        report: Called before each step of training, with the steps done so far.
        keep: Whether the outcome is to hold the trained agent's files.
    """
    seeding = seeded(job.seed) if job.entrant.kind == "user" else nullcontext()
    with warnings.catch_warnings(record=True) as caught, seeding:
        warnings.simplefilter("always", oracle.CapWarning)
        try:
            model = playable(job.network)
            is_baseline = job.entrant.kind == "baseline"
            rows, files = (_tune(job, model), {}) if is_baseline else _train(job, model, report, keep)
        except (Exception, SystemExit):
            return Outcome(error=traceback.format_exc())
    return Outcome(rows, sorted({str(warning.message) for warning in caught}), files=files)


def _tune(job: Job, model: Any) -> list[Row]:
    """Build a baseline, which tunes any thresholds of its own, and score it. That gives one row."""
    baseline = agent_class(job.entrant.agent)
    with stopwatch() as watch:
        policy = baseline(model, **job.entrant.settings)
    timing: Row = {"steps": 0, "steps_used": 0, "wall_time": watch.seconds}
    row = score_row(admit(model, policy), job.seed)
    if isinstance(policy, oracle.Plan) and row.get("best_known_cost") == policy.average_cost:
        # The plan is the best known policy. It gets its stored cost, or noise would give it a gap to itself.
        bound = row["lower_bound"]
        row["average_cost"] = policy.average_cost
        row["cost_low"], row["cost_high"] = policy.interval
        row["gap_to_best_known"] = 0.0
        row["gap_at_most"] = None if bound is None else gap_to_bound(policy.average_cost, bound)
    return [timing | row]


def _train(
    job: Job, model: Any, report: Callable[[int], None], keep: bool
) -> tuple[list[Row], dict[str, bytes]]:
    """Train a learner. Return its row for each checkpoint, and its files if it is to be kept.

    `learn` is called only once, so that schedules such as a falling learning rate span the whole run. The
    checkpoints are therefore scored from inside the environment's step, with the stopwatch paused.
    """
    entrant = job.entrant
    is_users = entrant.kind == "user"
    factory = load_object(entrant.agent) if is_users else agent_class(entrant.agent)
    process = scored_process(model)
    env: Any = process.single_env() if entrant.lanes == 1 else process.training_env(entrant.lanes)
    if is_users:
        seed_globals(job.seed)  # Again, as its module may have drawn from them, or seeded them.
        env.reset(seed=job.seed)
        env.action_space.seed(job.seed)
    budget = Budget(model, entrant.steps, watching=is_users)
    agent = None
    waiting = list(job.checkpoints[:-1])  # The checkpoints before the last that have no score yet.
    rows: list[Row] = []

    def admitted() -> Actor:
        return admit(model, agent, record=budget.record)

    def record(marks: list[int]) -> None:
        with watch.paused(), isolated(), repeatable_entropy(f"scoring {job.seed}"):
            timing: Row = {"steps_used": budget.used_by(agent), "wall_time": watch.seconds}
            timing["used_graph"] = None if is_users else getattr(agent, "graph", None) is not None
            score = score_row(admitted(), job.seed)
            rows.extend({"steps": mark, **timing, **score} for mark in marks)

    def before_step() -> None:
        report(budget.slots)
        if waiting and waiting[0] <= budget.slots:
            due = [mark for mark in waiting if mark <= budget.slots]
            del waiting[: len(due)]
            if agent is not None:  # Inside the factory there is no agent to score yet.
                try:
                    record(due)
                except ValueError as error:  # Some agents cannot act before their learning has ended.
                    warnings.warn(f"{entrant.label} has no score before its end: {error}", stacklevel=1)

    budget.before_step = before_step
    with one_thread(), budget.counting(), stopwatch() as watch:
        agent = factory(env, seed=job.seed, **entrant.settings)
        used = budget.used_by(agent)
        waiting[:] = [mark for mark in waiting if mark > used and hasattr(agent, "learn")]
        if hasattr(agent, "learn") and used < entrant.steps:
            budget.slots = used
            agent.learn(entrant.steps - used)
        record([*waiting, entrant.steps])
        with isolated():
            files = files_of(agent, admitted(), entrant.label) if keep else {}
    env.close()
    return rows, files


def score_row(actor: Actor, seed: int) -> Row:
    """The greedy policy's score: exact where it can be, and otherwise simulated and labelled so."""
    score = best_score(actor, on_any_machine=True, effort=Effort(seed=SCORING_SEED + seed))
    row: Row = {"average_cost": score.average_cost, "optimal_cost": score.optimal_cost, "gap": score.gap}
    if score.optimal_cost is not None and math.isnan(score.optimal_cost):  # A model may have none.
        row |= {"optimal_cost": None, "gap": None}
    row["wrappers"] = " ".join(score.wrappers) or None
    for note in score.notes:
        warnings.warn(note, stacklevel=1)
    if isinstance(score, oracle.SimulatedScore):
        row |= {name: getattr(score, name) for name in BRACKET}
        if is_limited(actor.network):
            row["feedback"] = score.feedback
        return {**row, "method": "simulated", "cost_low": score.interval[0], "cost_high": score.interval[1]}
    if score.trap:
        row |= {"cost_before_trap": score.trap.cost_before, "slots_to_trap": score.trap.mean_time}
    return {**row, "method": "exact", "trapped": score.trapped}
