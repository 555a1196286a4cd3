"""The filters that make runs from several result folders comparable.

A *source* is one result folder, and an `Entry` one of its runs. Each filter takes a list of entries and
returns a new one, and most append to `notes` what they have dropped or changed. A *yardstick* is what a cost
is compared with: the optimum, or else the best known cost and a lower bound. A model counts as a network
here, and is known by its record.
"""

import json
from collections import Counter, defaultdict
from dataclasses import dataclass, replace
from typing import NamedTuple

from agents.registry import PLUG_IN, PLUG_IN_IF_LIMITED
from experiments.benchmark.outcome import Row
from experiments.benchmark.reports.rebasing import Bracket, bracket_of, newest
from experiments.benchmark.reports.summary import SAME_BUDGET, seeds_text
from experiments.benchmark.suite import Job
from experiments.files.model_record import ModelRecord
from gossip_env import Network
from gossip_env.network.parameters import FIELDS, is_limited


@dataclass(frozen=True)
class Entry:
    """One run of one source.

    Attributes:
        network: The network's fingerprint, which is equal for equal networks.
        rows: A score for each checkpoint. There are none if the run has an `error`.
        is_outdated: Whether it was stored with an earlier yardstick than today's.
    """

    source: str
    network: str
    job: Job
    rows: list[Row]
    error: str | None
    is_outdated: bool = False

    @property
    def label(self) -> str:
        return self.job.entrant.label

    @property
    def names(self) -> tuple[str, ...]:
        """The names that select it. Release 0.3.0 published plug-in as threshold-pg with limited feedback."""
        if self.label == PLUG_IN and is_limited(self.job.network):
            return PLUG_IN, PLUG_IN_IF_LIMITED
        return (self.label,)

    @property
    def identity(self) -> str:
        """What tells apart two agents with one label: a baseline's rule, or else the learner's source."""
        entrant = self.job.entrant
        if entrant.kind == "baseline":
            return json.dumps([entrant.agent, entrant.settings], sort_keys=True)
        return self.source


class _Point(NamedTuple):
    """One checkpoint of one agent on one network, for all its seeds together."""

    source: str
    network: str
    label: str
    steps: int


def on_equal_networks(entries: list[Entry], mine: list[str], notes: list[str]) -> list[Entry]:
    """Keep the runs on networks that two sources share, of which one is among the user's, `mine`.

    If the user has no source, all networks are kept. Each network is renamed to the first name that it has.
    """
    jobs = {(entry.source, entry.job.scenario): entry for entry in entries}
    sources: dict[str, set[str]] = defaultdict(set)
    for entry in jobs.values():
        sources[entry.network].add(entry.source)
    names: dict[str, str] = {}
    kept = set[tuple[str, str]]()
    unmatched = defaultdict(list)
    for (source, name), entry in jobs.items():
        if mine and (len(sources[entry.network]) < 2 or sources[entry.network].isdisjoint(mine)):
            unmatched[source, _kind(entry)].append(name + _differences(entry, list(jobs.values())))
        elif any(jobs[other].network == entry.network for other in kept if other[0] == source):
            notes.append(f"{source}: {name}, which is the same {_kind(entry)} as {names[entry.network]}")
        else:
            names.setdefault(entry.network, f"{name} ({source})" if name in names.values() else name)
            kept.add((source, name))
    notes += [
        f"{source}: no equal {kind} to compare with for {', '.join(own)}"
        for (source, kind), own in unmatched.items()
    ]
    if not kept:
        kinds = " or ".join(dict.fromkeys(map(_kind, entries))) or "network"
        raise ValueError(f"no {kinds} is in two of these results. {'. '.join(notes)}")
    return [
        replace(entry, job=replace(entry.job, scenario=names[entry.network]))
        for entry in entries
        if (entry.source, entry.job.scenario) in kept
    ]


def _kind(entry: Entry) -> str:
    return "network" if isinstance(entry.job.network, Network) else "model"


def _differences(entry: Entry, others: list[Entry]) -> str:
    """A remark on which fields differ in another source's network of the same name, if there is one."""
    own = entry.job.network
    for other in others:
        if other.job.scenario != entry.job.scenario or other.network == entry.network:
            continue
        theirs = other.job.network
        if isinstance(own, Network) and isinstance(theirs, Network):
            fields = [name for name in FIELDS if getattr(own, name) != getattr(theirs, name)]
            return f" (in {other.source} it has another {' and '.join(fields)})"
        if isinstance(own, ModelRecord) and isinstance(theirs, ModelRecord):
            return f" (from here to {other.source}, {'; '.join(own.changes_in(theirs))})"
    return ""


def on_todays_yardsticks(entries: list[Entry], notes: list[str]) -> list[Entry]:
    """Compute gaps anew where the best known cost or the lower bound has changed. An optimum cannot."""
    stored: dict[str, list[Bracket]] = defaultdict(list)
    networks = {entry.network: entry.job.network for entry in reversed(entries)}
    for entry in entries:
        stored[entry.network] += map(bracket_of, entry.rows)
    unsolved = dict.fromkeys(entry.network for entry in entries if any(map(_is_unsolved, entry.rows)))
    todays = {key: newest(networks[key], stored[key]) for key in unsolved}

    rebased = []
    changes = []
    for entry in entries:
        now = todays.get(entry.network, Bracket())
        outdated = [row for row in entry.rows if _is_unsolved(row) and not now.holds_for(row)]
        changes += [
            f"{entry.source}: {entry.job.scenario} had {bracket_of(row)}, and now has {now}"
            for row in outdated
        ]
        rows = [now.applied_to(row) if row in outdated else row for row in entry.rows]
        rebased.append(replace(entry, rows=rows, is_outdated=bool(outdated)))
    notes += dict.fromkeys(changes)
    return rebased


def _is_unsolved(row: Row) -> bool:
    return row.get("optimal_cost") is None


def without_repeats(entries: list[Entry], notes: list[str]) -> list[Entry]:
    """Keep each baseline from one source only: the first with a score, preferring an up-to-date one."""
    first: dict[tuple[str, str, str], str] = {}
    for entry in sorted(entries, key=lambda entry: (not entry.rows, entry.is_outdated)):
        first.setdefault((entry.network, entry.label, entry.identity), entry.source)
    kept = []
    repeated: dict[tuple[str, str], dict[str, None]] = defaultdict(dict)
    for entry in entries:
        source = first[entry.network, entry.label, entry.identity]
        if source == entry.source:
            kept.append(entry)
        else:
            repeated[entry.source, source][entry.label] = None
    notes += [
        f"{source}: {', '.join(labels)}, shown from {other}" for (source, other), labels in repeated.items()
    ]
    return kept


def at_equal_steps(entries: list[Entry], notes: list[str]) -> list[Entry]:
    """On each network, keep the checkpoints that several sources have, or if none, the first source's."""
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
            agents[entry.label] = None
            steps.add(row["steps"])
        if rows or entry.error:
            kept.append(replace(entry, rows=rows))
    for (source, cause), (agents, steps) in dropped.items():
        marks = ", ".join(f"{mark:,}" for mark in sorted(steps))
        notes.append(f"{source}: scores of {', '.join(agents)} at {marks} steps, where {cause}")
    return kept


def _unfit_points(entries: list[Entry]) -> dict[_Point, str]:
    """The checkpoints where a seed has no score or took too many slots, each with that cause.

    Such a checkpoint is dropped for all of the agent's seeds, as the remaining ones would be a biased sample.
    """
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


def _point(entry: Entry, steps: int) -> _Point:
    return _Point(entry.source, entry.network, entry.label, steps)


def with_distinct_labels(entries: list[Entry], ours: list[str]) -> list[Entry]:
    """Add the source to a label that different agents have.

    A label from the published sources, `ours`, stays plain unless two of those have it on one network.
    """
    identities = defaultdict(set)
    publishers = defaultdict(set)
    for entry in entries:
        identities[entry.label].add(entry.identity)
        if entry.source in ours:
            publishers[entry.network, entry.label].add(entry.source)

    def label_of(entry: Entry) -> str:
        holders = publishers[entry.network, entry.label] if entry.source in ours else identities[entry.label]
        return entry.label if len(holders) == 1 else f"{entry.label} ({entry.source})"

    labels = {(entry.source, entry.network, label_of(entry), entry.label) for entry in entries}
    for (_, label), count in Counter(key[1:3] for key in labels).items():
        if count > 1:
            raise ValueError(f"two agents would both be shown as {label}: rename a folder")
    return [
        replace(e, job=replace(e.job, entrant=replace(e.job.entrant, label=label_of(e)))) for e in entries
    ]
