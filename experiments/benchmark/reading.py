"""Open a benchmark's result folder.

The manifest says which runs the suite has. Their scores come from the files in `runs/`, or where those were
not kept, from `results.csv`, which may have been saved again by a spreadsheet program.
"""

import math
import re
from collections import defaultdict
from pathlib import Path
from typing import Any

from experiments.benchmark.outcome import Row
from experiments.benchmark.reports.results import RESULT_COLUMNS, Results
from experiments.benchmark.storage.manifest import MANIFEST, read_manifest
from experiments.benchmark.storage.store import finished_runs, load_error, load_outcome
from experiments.benchmark.suite import MAX_RUNS, MAX_SEEDS, Entrant, Job, Scenario, Suite
from experiments.files.cells import number_in, text_rows
from experiments.files.escaping import csv_text
from experiments.files.model_record import ModelRecord
from experiments.files.text import plain_key, read_text
from gossip_env import Network
from gossip_env.network.parameters import FEEDBACKS
from gossip_env.support.arguments import one_of, whole
from gossip_env.support.atomic import PathLike

MAX_CSV_BYTES = 2**29  # A larger file is refused, as it is read into memory whole.
UNFINISHED = "it has not finished"
STEP_COLUMNS = ("steps", "steps_used")
INTEGER_COLUMNS = ("seed", *STEP_COLUMNS)
BOOLEAN_COLUMNS = ("trapped", "used_graph")
NEVER_EMPTY = (*RESULT_COLUMNS[:5], "method", "steps_used", "wall_time")
THOUSANDS = re.compile(r"[1-9]\d{0,2}([,.'’\s]\d{3})+")  # As in 20,000 or 20.000.
FIRST_COLUMNS = RESULT_COLUMNS[: RESULT_COLUMNS.index("wall_time") + 1]  # Every format version has these.


def read_results(folder: PathLike) -> Results:
    """The results in a benchmark's folder, also if some of its runs failed or have not finished."""
    folder = Path(folder)
    if not (folder / MANIFEST).exists():
        cause = f"it has no {MANIFEST}" if folder.is_dir() else "there is no such folder"
        raise ValueError(f"{folder} is not the result folder of a benchmark: {cause}")
    manifest = read_manifest(folder)
    try:
        jobs = _suite_of(manifest).jobs
    except (AttributeError, KeyError, TypeError, ValueError) as error:
        raise ValueError(f"{folder / MANIFEST} is damaged: {type(error).__name__}: {error}") from error
    rows = {job.key: outcome.rows for job in jobs if (outcome := load_outcome(folder, job))}
    if not rows and (folder / "results.csv").exists() and not finished_runs(folder):
        rows = _rows_from_csv(folder / "results.csv", jobs)
    runs = [(job, rows[job.key]) for job in jobs if job.key in rows]
    failed = [(job, load_error(folder, job) or UNFINISHED) for job in jobs if job.key not in rows]
    try:
        return Results(runs, failed, folder)
    except (ArithmeticError, AttributeError, LookupError, TypeError, ValueError) as error:
        raise ValueError(f"{folder} holds a damaged run: {type(error).__name__}: {error}") from error


def _suite_of(manifest: dict[str, Any]) -> Suite:
    """The suite that a manifest describes, checked, as the file may have been edited."""
    names = manifest.get("names", {})
    scenarios: dict[str, Scenario] = {
        name: Network(**fields, names=names.get(name)) for name, fields in manifest["networks"].items()
    }
    scenarios |= {name: ModelRecord.from_json(stored) for name, stored in manifest.get("models", {}).items()}
    entrants = tuple(Entrant(**fields) for fields in manifest["agents"].values())
    for entrant in entrants:
        whole("steps", entrant.steps)
        whole("seeds", entrant.seeds, 1, MAX_SEEDS)
        if not (isinstance(entrant.label, str) and isinstance(entrant.agent, str)):
            raise TypeError(f"an agent's names must be text, got {entrant.label!r} and {entrant.agent!r}")
    whole("the number of runs", len(scenarios) * sum(entrant.seeds for entrant in entrants), 0, MAX_RUNS)
    checkpoints = tuple(whole("checkpoints", mark, 1) for mark in manifest["checkpoints"])
    return Suite(scenarios, entrants, manifest["first_seed"], checkpoints, (), manifest.get("only", {}))


def _rows_from_csv(path: Path, jobs: list[Job]) -> dict[str, list[Row]]:
    """Each run's rows, by its job's key. A run without a row for its last checkpoint is left out."""
    names = {plain_key(name): name for name in RESULT_COLUMNS}
    lines = text_rows(
        path, read_text(path, MAX_CSV_BYTES), lambda cells: len(names.keys() & set(map(plain_key, cells)))
    )
    top, header = next(lines, (1, []))
    columns = [names.get(plain_key(cell)) for cell in header]
    for name in FIRST_COLUMNS:
        if columns.count(name) != 1:
            raise ValueError(f"{path}, line {top}: there must be one column {name}")
    # A spreadsheet may have dropped the apostrophe that kept a name from being a formula.
    job_of = {
        (spell(job.scenario).strip(), spell(job.entrant.label).strip(), job.seed): job
        for spell in (str, csv_text)
        for job in jobs
    }
    found: dict[str, dict[int, Row]] = defaultdict(dict)
    for line, cells in (row for row in lines if row[1] != header):
        try:
            if any(map(str.strip, cells[len(header) :])):
                raise ValueError(f"the header has {len(header)} cells, and this row {len(cells)}")
            given = dict(zip(columns, cells, strict=False))
            row = {name: _value(name, given.get(name, "").strip()) for name in RESULT_COLUMNS}
            scenario, agent, seed = (row.pop(name) for name in ("scenario", "agent", "seed"))
            job = job_of.get((scenario, agent, seed))
            if job is None or row["steps"] not in job.checkpoints:
                point = ", ".join(f"{name}={given[name][:100]!r}" for name in RESULT_COLUMNS[:4])
                raise ValueError(f"the suite in {MANIFEST} has no score for {point}")
            if found[job.key].setdefault(row["steps"], row) != row:
                raise ValueError(f"{job.title} has two different rows for {row['steps']:,} steps")
        except ValueError as error:
            raise ValueError(f"{path}, line {line}: {error}") from error
    return {
        job.key: [row for _, row in sorted(found[job.key].items())]
        for job in jobs
        if job.entrant.steps in found[job.key]
    }


def _value(name: str, cell: str) -> Any:
    """Parse a cell of the column `name`."""
    if not cell and name not in NEVER_EMPTY:
        return None
    if name in ("scenario", "agent", "wrappers"):
        return cell
    if name == "method":
        return one_of(name, cell.lower(), ("exact", "simulated"))
    if name == "feedback":
        return one_of(name, cell.lower(), FEEDBACKS)
    if name in BOOLEAN_COLUMNS:
        return one_of(name, cell.lower(), ("true", "false")) == "true"
    if name in STEP_COLUMNS and THOUSANDS.fullmatch(cell):  # In some countries the mark is a decimal one.
        raise ValueError(f"{name} is {cell[:40]!r}: save the table without separators between thousands")
    number = math.inf if (name, cell.lower()) == ("slots_to_trap", "inf") else number_in(cell)
    if number is None:
        raise ValueError(f"{name} must be a number, got {cell[:40]!r}")
    return whole(name, number) if name in INTEGER_COLUMNS else number
