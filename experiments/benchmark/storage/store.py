"""Store each run in a file of its own, so that a benchmark that was killed can go on.

In a result folder, where KEY is a job's `key`:
    runs/KEY.json: A finished run.
    runs/KEY.failed.txt: The traceback of a failed one.
    agents/KEY.*: A trained agent, if it was kept.
    replaced/N/: Earlier runs of agents that were run again.
"""

import json
from collections.abc import Callable, Collection
from itertools import count
from pathlib import Path
from typing import Any

from experiments.benchmark.outcome import Outcome
from experiments.benchmark.suite import Job
from experiments.files.text import read_text
from gossip_env.support.atomic import replacing, write_text

MAX_JSON_BYTES = 2**28  # A larger file is refused, as it is read into memory whole.


def save_outcome(folder: Path, job: Job, outcome: Outcome) -> None:
    """Keep a finished run. A failed one leaves its traceback, and is tried again next time."""
    if outcome.error is not None:
        write_text(_failure(folder, job), f"{job.title}\n{outcome.error}")
        return
    for ending, content in outcome.files.items():
        with replacing(folder / "agents" / f"{job.key}{ending}") as file:
            file.write(content)
    run = {
        "job": job.description(),
        "versions": outcome.versions,
        "rows": outcome.rows,
        "notes": outcome.notes,
    }
    write_text(folder / "runs" / f"{job.key}.json", json.dumps(run) + "\n")
    _failure(folder, job).unlink(missing_ok=True)


def load_outcome(folder: Path, job: Job) -> Outcome | None:
    """A finished run, or None if it is yet to be done."""
    run = _read_run(folder / "runs" / f"{job.key}.json")
    return Outcome(run["rows"], run["notes"], versions=run["versions"]) if run else None


def load_error(folder: Path, job: Job) -> str | None:
    """Why a run failed, if it did."""
    path = _failure(folder, job)
    return read_text(path, MAX_JSON_BYTES).partition("\n")[2] if path.exists() else None


def kept_files(folder: Path, key: str) -> list[Path]:
    """The files of the trained agent of the run with this key."""
    return sorted((folder / "agents").glob(f"{key}*"))


def finished_runs(folder: Path) -> dict[Path, Any]:
    """The content of each finished run's file, by its path."""
    return {path: run for path in sorted((folder / "runs").glob("*.json")) if (run := _read_run(path))}


def set_aside(folder: Path, labels: Collection[str], prepare: Callable[[Path], None]) -> Path | None:
    """Move these agents' finished runs to a new folder and return it, or return None if they have none.

    `prepare` is called with the new folder before anything is moved.
    """
    if not labels:
        return None
    runs = [path for path, run in finished_runs(folder).items() if run["job"]["label"] in labels]
    if not runs:
        return None
    home = next(path for number in count(1) if not (path := folder / "replaced" / str(number)).exists())
    home.mkdir(parents=True)
    prepare(home)
    (folder / "results.csv").unlink(missing_ok=True)  # It is made anew, and until then would be out of date.
    for path in (path for run in runs for path in (*kept_files(folder, run.stem), run)):
        (home / path.parent.name).mkdir(exist_ok=True)
        path.rename(home / path.parent.name / path.name)
    return home


def _failure(folder: Path, job: Job) -> Path:
    return folder / "runs" / f"{job.key}.failed.txt"


def _read_run(path: Path) -> Any:
    """A run's JSON, or None if the file is missing or damaged, so that the run is done again."""
    try:
        run = read_json(path)
    except (FileNotFoundError, ValueError):
        return None
    return run if isinstance(run, dict) and {"job", "rows", "notes", "versions"} <= run.keys() else None


def read_json(path: Path) -> Any:
    """The file's content. Raises `ValueError` if it is too large, or is not JSON."""
    text = read_text(path, MAX_JSON_BYTES)
    try:
        return json.loads(text)
    except (ValueError, RecursionError) as error:
        raise ValueError(f"{path} is cut off or damaged: {error}") from error
