"""A result folder's `manifest.json`, which keeps the results of different suites from mixing.

Besides the suite's description, a manifest has these keys:
    versions: The version of each package.
    defaults: Each built-in learner's default settings, by its label.
    code: A hash of each source file of each user's agent, by its label.
    edited_since: The source files that have been edited since an agent's runs finished, by its label.

When a benchmark starts in a folder with finished runs, the old manifest is compared with the new one.
"""

import hashlib
import json
import shlex
from collections.abc import Collection, Iterator
from contextlib import contextmanager
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from agents.registry import LEARNERS, PLUG_IN, PLUG_IN_IF_LIMITED, default_settings
from agents.shared.storage import check_format, package_versions
from experiments.benchmark.outcome import Outcome
from experiments.benchmark.storage.store import finished_runs, load_outcome, read_json, set_aside
from experiments.benchmark.suite import Suite
from experiments.files.model_record import ModelRecord
from experiments.files.snapshot import Sources
from experiments.files.text import read_text
from gossip_env.network.parameters import PAPERS, is_limited
from gossip_env.support.atomic import require_writable, write_text

FORMAT = "gossip-env results"
FORMAT_VERSION = 4
MANIFEST = "manifest.json"
REPORT_FILES = ("results.csv", "runs", "summary.*", "curves*.p*", "ladder.p*")

Json = dict[str, Any]


def read_manifest(folder: Path) -> Json:
    """The folder's manifest. Raises if it is damaged, or has a format that this release cannot read."""
    manifest: Json = read_json(folder / MANIFEST)
    check_format(folder / MANIFEST, manifest, FORMAT, FORMAT_VERSION)
    return manifest


def _write_manifest(folder: Path, manifest: Json) -> None:
    write_text(folder / MANIFEST, json.dumps(manifest, indent=1) + "\n")


def as_named_in(folder: Path, suite: Suite) -> Suite:
    """The suite, with plug-in named threshold-pg if the folder has the same runs by that name.

    So a folder that release 0.3.0 began for the suite `feedback` goes on, and keeps its runs.
    """
    labels = [entrant.label for entrant in suite.entrants]
    if PLUG_IN not in labels or PLUG_IN_IF_LIMITED in labels:
        return suite
    entrants = list(suite.entrants)
    place = labels.index(PLUG_IN)
    if entrants[place].agent != PLUG_IN or not all(map(is_limited, suite.scenarios.values())):
        return suite
    entrants[place] = replace(entrants[place], label=PLUG_IN_IF_LIMITED, agent=PLUG_IN_IF_LIMITED)
    only = {PLUG_IN_IF_LIMITED if label == PLUG_IN else label: own for label, own in suite.only.items()}
    renamed = replace(suite, entrants=tuple(entrants), only=only)
    own_jobs = (job for job in renamed.jobs if job.entrant.label == PLUG_IN_IF_LIMITED)
    return renamed if any(load_outcome(folder, job) for job in own_jobs) else suite


def require_no_report(folder: Path, unless: str) -> None:
    """Refuse a folder with files that a report would replace, unless it has the marker file `unless`."""
    found = [path for pattern in REPORT_FILES for path in folder.glob(pattern)]
    if found and not (folder / unless).exists():
        raise ValueError(
            f"{folder} holds {found[0].name} but no {unless}, so it is not ours: choose another --out"
        )


@contextmanager
def claim_folder(
    folder: Path, suite: Suite, sources: dict[str, Sources], rerun: Collection[str]
) -> Iterator[list[str]]:
    """Lock the folder, write this suite's manifest there, and yield notes for the user.

    A suite may gain scenarios, agents and seeds. Any other change that affects a finished run is refused.

    Args:
        sources: The source files of each of the user's own agents, by its label.
        rerun: The labels of agents that may have changed. Their finished runs are moved aside.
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
                label: {name: hashlib.sha256(source.code).hexdigest() for name, source in files.items()}
                for label, files in sources.items()
            },
            "edited_since": {},
        }
        require_no_report(folder, unless=MANIFEST)
        notes = _compare(folder, suite, manifest, rerun) if (folder / MANIFEST).exists() else []
        if home := set_aside(folder, rerun, partial(_copy_manifest, folder, rerun)):
            notes.append(f"the earlier runs of {', '.join(rerun)} are now in {home}")
        _write_manifest(folder, manifest)
        yield notes


def _copy_manifest(folder: Path, labels: Collection[str], target: Path) -> None:
    """Write the folder's manifest to `target`, cut down to the agents with these labels."""
    manifest = read_manifest(folder)
    for key in manifest.keys() & {"agents", "defaults", "code", "edited_since", "only"}:
        manifest[key] = {label: manifest[key][label] for label in manifest[key] if label in labels}
    _write_manifest(target, manifest)


def _compare(folder: Path, suite: Suite, new: Json, rerun: Collection[str]) -> list[str]:
    """Raise if the finished runs do not fit the `new` manifest, and otherwise return notes for the user.

    `new` is updated with what must stay on record about those runs: their defaults, and later edits.
    """
    old = read_manifest(folder)
    finished = finished_runs(folder).values()
    table = folder / "results.csv"
    if not finished and table.exists() and len(read_text(table, 2**31).splitlines()) > 1:
        raise ValueError(f"{folder} holds results without their runs/ folder: choose another --out")
    try:
        kept = [run for run in finished if run["job"]["label"] not in rerun]
        if not kept:
            return []
        labels = list(dict.fromkeys(run["job"]["label"] for run in kept))
        unfinished = {job.entrant.label for job in suite.jobs if load_outcome(folder, job) is None}
        # An edited file may belong both to an agent that is run again and to one that is not. The second
        # keeps its finished runs, but may not add any.
        shared = {file for label in rerun for file in new["code"].get(label, {})}
        changes = [*_changes(old, new, labels), *_model_changes(old, suite, kept)]
        for label in labels:
            earlier = old.get("edited_since", {}).get(label, [])
            edited = _edited(old, new, label)
            refused = {*earlier, *edited} if label in unfinished else set(edited) - shared
            changes += [(label, f"{label}: {file} was edited") for file in sorted(refused)]
            if earlier or edited:
                new["edited_since"][label] = sorted({*earlier, *edited})
        _refuse(folder, changes)
        return _notes(old, new, kept)
    except (AttributeError, KeyError, TypeError) as error:
        raise ValueError(f"{folder / MANIFEST} is damaged: {type(error).__name__}: {error}") from error


def _refuse(folder: Path, changes: list[tuple[str | None, str]]) -> None:
    """Raise if there are any changes, which are as `_changes` yields them."""
    if changes:
        agents = dict.fromkeys(label for label, _ in changes)
        flags = " ".join(f"--rerun {shlex.quote(label)}" for label in agents if label)
        remedy = "" if None in agents else f"add {flags} to run only that again, or "
        told = "; ".join(change for _, change in changes)
        raise ValueError(
            f"{folder} holds results of a different suite ({told}): {remedy}choose another --out"
        )


def _changes(old: Json, new: Json, labels: list[str]) -> Iterator[tuple[str | None, str]]:
    """Yield each change that affects finished runs, as a pair (label, description).

    The label is that of the agent to run again, or None if no such rerun would mend it.
    """
    yield from ((None, f"{key} changed") for key in ("first_seed", "checkpoints") if old[key] != new[key])
    for kind, names in (("networks", old["networks"]), ("agents", labels)):
        for name in names:
            was, now = old[kind][name], new[kind].get(name)
            if now is None:
                yield None, f"{name} is gone"
                continue
            if kind == "networks":  # A field that has the paper's value may be left out.
                was = PAPERS | was
                now = PAPERS | now
            for key in was:
                if was[key] != now[key] and not (key == "seeds" and now[key] > was[key]):
                    change = f"{name}: {key} was {str(was[key])[:60]} and is {str(now[key])[:60]}"
                    yield name if kind == "agents" else None, change


def _model_changes(old: Json, suite: Suite, kept: list[Json]) -> Iterator[tuple[None, str]]:
    """The same for models. One without a `kept` run may change, as when a mistake in it is mended."""
    played = {run["job"]["scenario"] for run in kept}
    for name, stored in old.get("models", {}).items():
        if name not in played:
            continue
        if name not in suite.models:
            yield None, f"{name} is gone"
            continue
        for change in ModelRecord.from_json(stored).changes_in(suite.models[name]):
            yield None, f"{name}: {change}"


def _edited(old: Json, new: Json, label: str) -> list[str]:
    """The source files of a user's agent whose hashes differ between the two manifests."""
    now = new["code"].get(label)
    return [
        file
        for file, digest in old["code"].get(label, {}).items()
        if now is not None and now.get(file) != digest
    ]


def _notes(old: Json, new: Json, kept: list[Json]) -> list[str]:
    """Say how the `kept` runs' circumstances differ from today's, in ways that are allowed."""
    # The manifest keeps the defaults that finished runs had, so that their note stays.
    labels = {run["job"]["label"] for run in kept}
    earlier = {label: was for label, was in old["defaults"].items() if label in labels}
    # A setting that a learner has gained since then is no change of those that the runs had.
    others = {
        f"{label} defaults"
        for label, was in earlier.items()
        if not was.items() <= new["defaults"][label].items()
    }
    new["defaults"] |= earlier
    others |= {
        f"{name} {was}"
        for run in kept
        for name, was in run["versions"].items()
        if new["versions"].get(name) != was
    }
    grown = any(old.get(key, {}).keys() < new.get(key, {}).keys() for key in ("networks", "models", "agents"))
    grown |= any(
        was["seeds"] < new["agents"].get(label, was)["seeds"] for label, was in old["agents"].items()
    )
    notes = ["the suite has grown: finished runs are kept"] if grown else []
    if others:
        notes.append(f"finished runs were made with other versions or defaults: {', '.join(sorted(others))}")
    for label, files in new["edited_since"].items():
        notes.append(f"the runs of {label} are from before an edit of {', '.join(files)}")
    return notes


def record_versions(folder: Path, outcomes: list[Outcome]) -> None:
    """Make the manifest name the packages that the runs really had, which on a cluster are the workers'."""
    manifest = read_manifest(folder)
    for name in manifest["versions"]:
        if used := sorted({one.versions[name] for one in outcomes if name in one.versions}):
            manifest["versions"][name] = ", ".join(used)
    _write_manifest(folder, manifest)
