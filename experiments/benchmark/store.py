"""The result folder: a manifest, and a file for each finished run, so that a killed benchmark can go on."""

import hashlib
import json
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from agents.registry import LEARNERS, default_settings
from agents.shared.storage import check_format, package_versions
from experiments.benchmark.run import Outcome
from experiments.benchmark.suite import Job, Suite
from experiments.files.text import read_text
from gossip_env.atomic import require_writable, write_text
from gossip_env.network import PAPERS

FORMAT, FORMAT_VERSION = "gossip-env results", 2
MAX_JSON_BYTES = 2**28
MANIFEST = "manifest.json"


@contextmanager
def claim_folder(folder: Path, suite: Suite, sources: dict[str, dict[str, bytes]]) -> Iterator[list[str]]:
    """Hold the folder for this suite, and yield notes for the user.

    A suite may gain scenarios, agents and seeds. Any other change is refused, so results never mix.
    `sources` holds the files of each of the user's own agents.
    """
    require_writable(folder, folder=True)
    try:
        lock = FileLock(folder / ".lock").acquire(timeout=0)
    except Timeout as error:
        raise ValueError(f"another benchmark is writing to {folder}") from error
    with lock:
        manifest = {
            "format": FORMAT,
            "format_version": FORMAT_VERSION,
            "versions": package_versions(),
            **json.loads(json.dumps(suite.description())),
            "defaults": {e.label: default_settings(e.agent) for e in suite.entrants if e.agent in LEARNERS},
            "code": {
                label: {name: hashlib.sha256(source).hexdigest() for name, source in files.items()}
                for label, files in sources.items()
            },
        }
        notes = _compare(folder, manifest)
        write_text(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")
        yield notes


def _compare(folder: Path, new: dict[str, Any]) -> list[str]:
    path = folder / MANIFEST
    if not path.exists():
        for pattern in ("results.csv", "runs", "summary.*", "curves*.p*"):
            for name in (found.name for found in folder.glob(pattern)):
                raise ValueError(
                    f"{folder} holds {name} but no {MANIFEST}, so it is not ours: choose another --out"
                )
        return []
    old = _read_json(path)
    check_format(path, old, FORMAT, FORMAT_VERSION)
    finished = [run for run in map(_read_run, (folder / "runs").glob("*.json")) if run]
    if not finished:
        if (folder / "results.csv").exists() and len(
            read_text(folder / "results.csv", 2**31).splitlines()
        ) > 1:
            raise ValueError(f"{folder} holds results without their runs/ folder: choose another --out")
        return []
    try:
        with_results = {run["job"]["label"] for run in finished}
        changes = list(_changes(old, new, with_results))
        if changes:
            raise ValueError(
                f"{folder} holds results of a different suite ({'; '.join(changes)}): choose another --out"
            )
        # The manifest keeps the defaults that finished runs had, so that the note below stays.
        earlier = {label: was for label, was in old["defaults"].items() if label in with_results}
        others = {f"{label} defaults" for label, was in earlier.items() if was != new["defaults"][label]}
        new["defaults"] |= earlier
        others |= {
            f"{name} {was}"
            for run in finished
            for name, was in run["versions"].items()
            if new["versions"].get(name) != was
        }
        grown = any(old[key] != new[key] for key in ("networks", "agents"))
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(f"{path} is damaged: {type(error).__name__}: {error}") from error
    notes = ["the suite has grown: finished runs are kept"] if grown else []
    if others:
        notes.append(f"finished runs were made with other versions or defaults: {', '.join(sorted(others))}")
    return notes


def _changes(old: dict[str, Any], new: dict[str, Any], with_results: set[str]) -> Iterator[str]:
    """What has changed that finished runs depend on. An agent without any may be mended freely."""
    yield from (f"{key} changed" for key in ("first_seed", "checkpoints") if old[key] != new[key])
    for kind, names in (("networks", old["networks"]), ("agents", with_results)):
        for name in names:
            was, now = old[kind][name], new[kind].get(name)
            if now is None:
                yield f"{name} is gone"
                continue
            was, now = ({**PAPERS, **one} if kind == "networks" else one for one in (was, now))
            for key in was:
                if was[key] != now[key] and not (key == "seeds" and now[key] > was[key]):
                    yield f"{name}: {key} was {str(was[key])[:60]} and is {str(now[key])[:60]}"
    for name in with_results:
        for file, digest in old["code"].get(name, {}).items():
            if name in new["code"] and new["code"][name].get(file) != digest:
                yield f"{name}: {file} was edited"


def save_outcome(folder: Path, job: Job, outcome: Outcome) -> None:
    """Keep a finished run. A failed one leaves its traceback, and is tried again next time."""
    failure = folder / "runs" / f"{job.key}.failed.txt"
    if outcome.error is not None:
        write_text(failure, f"{job.title}\n{outcome.error}")
        return
    run = {
        "job": job.description(),
        "versions": outcome.versions,
        "rows": outcome.rows,
        "notes": outcome.notes,
    }
    write_text(folder / "runs" / f"{job.key}.json", json.dumps(run) + "\n")
    failure.unlink(missing_ok=True)


def record_versions(folder: Path, outcomes: list[Outcome]) -> None:
    """Make the manifest name the packages that the runs really had, which on a cluster are the workers'."""
    manifest = _read_json(folder / MANIFEST)
    for name in manifest["versions"]:
        if used := sorted({one.versions[name] for one in outcomes if name in one.versions}):
            manifest["versions"][name] = ", ".join(used)
    write_text(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")


def load_outcome(folder: Path, job: Job) -> Outcome | None:
    """A finished run, or None if it is yet to be done."""
    run = _read_run(folder / "runs" / f"{job.key}.json")
    return Outcome(run["rows"], run["notes"], versions=run["versions"]) if run else None


def _read_run(path: Path) -> Any:
    """None for a file that is missing or damaged: its run is done again."""
    try:
        run = _read_json(path)
    except (FileNotFoundError, ValueError):
        return None
    return run if isinstance(run, dict) and {"job", "rows", "notes", "versions"} <= run.keys() else None


def _read_json(path: Path) -> Any:
    try:
        return json.loads(read_text(path, MAX_JSON_BYTES))
    except json.JSONDecodeError as error:
        raise ValueError(f"{path} is cut off or damaged: {error}") from error
