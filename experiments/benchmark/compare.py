"""Several result folders as one set of results: equal networks, at equal steps, on one yardstick."""

import hashlib
import json
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from functools import cache
from importlib.resources import files
from itertools import starmap
from pathlib import Path
from typing import NamedTuple

import numpy as np

from agents.registry import PLUG_IN, PLUG_IN_IF_LIMITED
from experiments.benchmark.outcome import Row
from experiments.benchmark.reading import read_results
from experiments.benchmark.reports.rebasing import Bracket, bracket_of, newest
from experiments.benchmark.reports.report import write_report
from experiments.benchmark.reports.results import Results
from experiments.benchmark.reports.summary import SAME_BUDGET, as_scored, seeds_text
from experiments.benchmark.storage.manifest import MANIFEST, require_no_report
from experiments.benchmark.suite import Job
from gossip_env import Network
from gossip_env.network.parameters import FIELDS, costs_of, is_limited
from gossip_env.support.arguments import some_of
from gossip_env.support.atomic import PathLike, require_writable, write_text

PUBLISHED = Path(str(files("experiments") / "published"))
RECORD = "comparison.json"


@dataclass(frozen=True)
class _Entry:
    """A run of one source. It has no rows if it has an error."""

    source: str
    network: str  # A fingerprint.
    job: Job
    rows: list[Row]
    error: str | None
    is_outdated: bool = False  # It was scored against an earlier yardstick.

    @property
    def names(self) -> tuple[str, ...]:
        """Those that choose it. With limited feedback, release 0.3.0 published plug-in by the second."""
        label = self.job.entrant.label
        return (label, PLUG_IN_IF_LIMITED) if label == PLUG_IN and is_limited(self.job.network) else (label,)

    @property
    def author(self) -> str:
        """What tells two agents of one label apart. A baseline has no seeds, so any source will do."""
        entrant = self.job.entrant
        is_fixed = entrant.kind == "baseline"
        return json.dumps([entrant.agent, entrant.settings], sort_keys=True) if is_fixed else self.source


class _Point(NamedTuple):
    """A checkpoint of one agent, over its seeds."""

    source: str
    network: str
    label: str
    steps: int


def published_suites() -> list[str]:
    return sorted(path.parent.name for path in PUBLISHED.glob(f"*/{MANIFEST}"))


def compare_results(
    *folders: PathLike,
    published: str | Sequence[str] = (),
    out: PathLike | None = None,
    agents: str | Sequence[str] = (),
) -> Results:
    """Put result folders beside each other and our published results. `left_out` says what is not shown.

    Scores that were stored against an earlier yardstick are put on today's, and `rebased` says which.

    Args:
        published: Any of the built-in suites "full", "family", "networks", "large", "unequal" and "feedback".
        out: A folder for the tables and curves.
        agents: Show only these, by their names in their own folders. By default all are shown.
    """
    suites = some_of("published", published, published_suites())
    mine, ours = _named(folders), {f"published {name}": PUBLISHED / name for name in suites}
    if not mine | ours:
        raise ValueError(
            "there is nothing to compare: give a result folder, or the name of a published suite"
        )
    if out is not None:
        if (Path(out) / MANIFEST).exists():
            raise ValueError(f"{out} holds a benchmark's own results: choose another --out")
        require_no_report(Path(out), unless=RECORD)
    entries = [entry for name, folder in (mine | ours).items() for entry in _entries(name, folder)]
    notes, rebased, several = list[str](), list[str](), len(mine | ours) > 1
    if several:
        entries = _on_equal_networks(entries, list(mine), notes)
    if chosen := some_of("agent", agents, list(dict.fromkeys(name for e in entries for name in e.names))):
        entries = [entry for entry in entries if any(name in chosen for name in entry.names)]
    entries = _on_todays_yardsticks(entries, rebased)
    if several:
        entries = _labelled(_at_equal_steps(_without_repeats(entries, notes), notes), list(ours))
    results = Results(
        [(entry.job, entry.rows) for entry in entries if entry.error is None],
        [(entry.job, entry.error) for entry in entries if entry.error is not None],
        left_out=notes,
        rebased=rebased,
    )
    if out is not None:
        require_writable(out, folder=True)
        record = {
            "folders": [str(folder) for folder in mine.values()],
            "published": suites,
            "agents": chosen,
            "left_out": notes,
            "rebased": rebased,
        }
        write_text(Path(out, RECORD), json.dumps(record, indent=1) + "\n")
        write_report(Path(out), results)
    return results


def _named(folders: Sequence[PathLike]) -> dict[str, Path]:
    """By the shortest end of their paths that tells them apart. One that is given twice counts once."""
    paths = {Path(folder).resolve(): Path(folder) for folder in folders}
    length = 1
    while len({path.parts[-length:] for path in paths}) < len(paths):
        length += 1
    return {"/".join(path.parts[-length:]): given for path, given in paths.items()}


def _entries(source: str, folder: Path) -> Iterator[_Entry]:
    results = read_results(folder)
    fingerprint = cache(_fingerprint)
    for job, rows in starmap(as_scored, results._runs):
        yield _Entry(source, fingerprint(job.network), job, rows, None)
    for job, error in results._failed:
        yield _Entry(source, fingerprint(job.network), job, [], error)


def _fingerprint(network: Network) -> str:
    """Equal for the same model, however its fields are spelt."""
    costs, digest = costs_of(network), hashlib.sha256()
    ages = np.arange(network.v_max + 1)
    curves = dict.fromkeys(zip(costs.weights, costs.curve_of, strict=True), b"")
    for weight, curve in curves:
        curves[weight, curve] = hashlib.sha256(weight * costs.curves[curve].take(ages, mode="clip")).digest()
    for part in (
        np.array([network.alpha, network.receivers]),
        network.delivery,
        network.links,
        network.action_costs,
    ):
        digest.update((part + 0.0).tobytes())
    for price in zip(costs.weights, costs.curve_of, strict=True):
        digest.update(curves[price])
    digest.update(network.feedback.encode())
    return digest.hexdigest()


def _on_equal_networks(entries: list[_Entry], mine: list[str], notes: list[str]) -> list[_Entry]:
    """Those on a network that several sources have, one of them the user's. It takes its first name."""
    jobs = {(entry.source, entry.job.scenario): entry for entry in entries}
    sources: dict[str, set[str]] = defaultdict(set)
    for entry in jobs.values():
        sources[entry.network].add(entry.source)
    names: dict[str, str] = {}
    kept, unmatched = set[tuple[str, str]](), defaultdict(list)
    for (source, name), entry in jobs.items():
        if mine and (len(sources[entry.network]) < 2 or sources[entry.network].isdisjoint(mine)):
            unmatched[source].append(name + _differences(entry, list(jobs.values())))
        elif any(jobs[other].network == entry.network for other in kept if other[0] == source):
            notes.append(f"{source}: {name}, which is the same network as {names[entry.network]}")
        else:
            names.setdefault(entry.network, f"{name} ({source})" if name in names.values() else name)
            kept.add((source, name))
    notes += [
        f"{source}: no equal network to compare with for {', '.join(own)}"
        for source, own in unmatched.items()
    ]
    if not kept:
        raise ValueError(f"no network is in two of these results. {'. '.join(notes)}")
    return [
        replace(entry, job=replace(entry.job, scenario=names[entry.network]))
        for entry in entries
        if (entry.source, entry.job.scenario) in kept
    ]


def _differences(entry: _Entry, others: list[_Entry]) -> str:
    """From another network of the same name."""
    own = entry.job.network
    for other in others:
        if other.job.scenario == entry.job.scenario and other.network != entry.network:
            fields = [name for name in FIELDS if getattr(own, name) != getattr(other.job.network, name)]
            return f" (in {other.source} it has another {' and '.join(fields)})"
    return ""


def _on_todays_yardsticks(entries: list[_Entry], notes: list[str]) -> list[_Entry]:
    """An exact optimum stays as it is. A best known cost and a bound may have improved."""
    stored: dict[str, list[Bracket]] = defaultdict(list)
    networks = {entry.network: entry.job.network for entry in reversed(entries)}
    for entry in entries:
        stored[entry.network] += [bracket_of(row) for row in entry.rows if _is_unsolved(row)]
    todays = {key: newest(networks[key], brackets) for key, brackets in stored.items() if brackets}

    rebased, told = [], dict[str, None]()
    for entry in entries:
        now = todays.get(entry.network, Bracket())
        outdated = [row for row in entry.rows if _is_unsolved(row) and not now.holds_for(row)]
        for row in outdated:
            told[f"{entry.source}: {entry.job.scenario} had {bracket_of(row)}, and now has {now}"] = None
        rows = [now.applied_to(row) if row in outdated else row for row in entry.rows]
        rebased.append(replace(entry, rows=rows, is_outdated=bool(outdated)))
    notes += told
    return rebased


def _is_unsolved(row: Row) -> bool:
    return row.get("optimal_cost") is None


def _without_repeats(entries: list[_Entry], notes: list[str]) -> list[_Entry]:
    """A baseline is kept from the first source that has its score, and a newer one before an older."""
    first: dict[tuple[str, str, str], str] = {}
    for entry in sorted(entries, key=lambda entry: (not entry.rows, entry.is_outdated)):
        first.setdefault((entry.network, entry.job.entrant.label, entry.author), entry.source)
    kept = []
    repeated: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for entry in entries:
        label = entry.job.entrant.label
        if (source := first[entry.network, label, entry.author]) == entry.source:
            kept.append(entry)
        else:
            repeated[entry.source, source][label] = None
    notes += [
        f"{source}: {', '.join(labels)}, shown from {other}" for (source, other), labels in repeated.items()
    ]
    return kept


def _at_equal_steps(entries: list[_Entry], notes: list[str]) -> list[_Entry]:
    """On each network, the checkpoints that several sources have. If there are none, the first source's."""
    unfit = _unfit_points(entries)
    have: dict[str, dict[str, set[int]]] = defaultdict(lambda: defaultdict(set))
    for entry in entries:
        for row in entry.rows:
            if row["steps"] and _point(entry, row["steps"]) not in unfit:
                have[entry.network][entry.source].add(row["steps"])
    shared = {}
    for network, by_source in have.items():
        counts = Counter(steps for own in by_source.values() for steps in own)
        first = next(iter(by_source.values()))
        shared[network] = {steps for steps, count in counts.items() if count > 1} or first

    kept = []
    dropped: dict[tuple[str, str], tuple[dict[str, None], set[int]]] = defaultdict(lambda: ({}, set()))
    for entry in entries:
        rows = []
        for row in entry.rows:
            cause = unfit.get(_point(entry, row["steps"]))
            if row["steps"] and row["steps"] not in shared.get(entry.network, ()):
                cause = cause or "no other results have them"
            if cause is None:
                rows.append(row)
                continue
            agents, steps = dropped[entry.source, cause]
            agents[entry.job.entrant.label] = None
            steps.add(row["steps"])
        if rows or entry.error:
            kept.append(replace(entry, rows=rows))
    for (source, cause), (agents, steps) in dropped.items():
        marks = ", ".join(f"{mark:,}" for mark in sorted(steps))
        notes.append(f"{source}: scores of {', '.join(agents)} at {marks} steps, where {cause}")
    return kept


def _unfit_points(entries: list[_Entry]) -> dict[_Point, str]:
    """With the cause. A checkpoint goes for all of an agent's seeds or none: the others may be the better."""
    over: dict[_Point, list[int]] = defaultdict(list)
    missing: dict[_Point, list[int]] = defaultdict(list)
    scenarios = {entry.network: entry.job.scenario for entry in entries}
    for entry in (entry for entry in entries if entry.error is None):
        used = {row["steps"]: row["steps_used"] for row in entry.rows}
        for steps in entry.job.checkpoints:
            if steps not in used:
                missing[_point(entry, steps)].append(entry.job.seed)
            elif used[steps] > (1 + SAME_BUDGET) * steps:
                over[_point(entry, steps)].append(entry.job.seed)
    return {
        point: f"{seeds_text(seeds)} on {scenarios[point.network]} {cause}"
        for cause, points in (("took more slots than that", over), ("had no score", missing))
        for point, seeds in points.items()
    }


def _point(entry: _Entry, steps: int) -> _Point:
    return _Point(entry.source, entry.network, entry.job.entrant.label, steps)


def _labelled(entries: list[_Entry], ours: list[str]) -> list[_Entry]:
    """A label that several sources have gets its source added. A published one stays as it is, if it can."""
    holders: dict[str, dict[str, None]] = defaultdict(dict)
    on_network = Counter(
        key[1:] for key in {(e.source, e.network, e.job.entrant.label) for e in entries if e.source in ours}
    )
    for entry in entries:
        holders[entry.job.entrant.label][entry.author] = None

    def label_of(entry: _Entry) -> str:
        label = entry.job.entrant.label
        is_plain = on_network[entry.network, label] == 1 if entry.source in ours else len(holders[label]) == 1
        return label if is_plain else f"{label} ({entry.source})"

    labels = {(entry.source, entry.network, label_of(entry), entry.job.entrant.label) for entry in entries}
    for (_, label), count in Counter(key[1:3] for key in labels).items():
        if count > 1:
            raise ValueError(f"two agents would both be shown as {label}: rename a folder")
    return [
        replace(e, job=replace(e.job, entrant=replace(e.job.entrant, label=label_of(e)))) for e in entries
    ]
