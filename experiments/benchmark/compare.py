"""Merge several result folders into one set of results, in which every comparison is fair.

A *source* is one result folder: a user's, or a published one that ships in the package. The runs of all
sources pass through the filters in `reports.alignment`. These keep only equal networks and equal numbers of
training steps, and put all scores on one yardstick.
"""

import hashlib
import json
from collections.abc import Iterator, Sequence
from functools import cache
from itertools import starmap
from pathlib import Path

import numpy as np

from experiments.benchmark.reading import read_results
from experiments.benchmark.reports.alignment import (
    Entry,
    at_equal_steps,
    on_equal_networks,
    on_todays_yardsticks,
    with_distinct_labels,
    without_repeats,
)
from experiments.benchmark.reports.report import write_report
from experiments.benchmark.reports.results import Results
from experiments.benchmark.reports.summary import as_scored
from experiments.benchmark.storage.manifest import MANIFEST, require_no_report
from experiments.benchmark.suite import Scenario
from experiments.shipped import PUBLISHED, published_suites
from gossip_env import Network
from gossip_env.network.parameters import costs_of
from gossip_env.support.arguments import some_of
from gossip_env.support.atomic import PathLike, require_writable, write_text

RECORD = "comparison.json"  # Says what was compared, and marks a folder as holding a comparison.


def compare_results(
    *folders: PathLike,
    published: str | Sequence[str] = (),
    out: PathLike | None = None,
    agents: str | Sequence[str] = (),
) -> Results:
    """Put result folders beside each other and our published results. `left_out` says what is not shown.

    Scores that were stored against an earlier yardstick are put on today's, and `rebased` says which.

    Args:
        published: Built-in suites whose results to add, such as "full". `gossip compare --help` lists them.
        out: A folder for the tables and curves.
        agents: Show only these, by their names in their own folders. By default all are shown.
    """
    suites = some_of("published", published, published_suites())
    mine = _named(folders)
    ours = {f"published {name}": PUBLISHED / name for name in suites}
    sources = mine | ours
    if not sources:
        raise ValueError(
            "there is nothing to compare: give a result folder, or the name of a published suite"
        )
    if out is not None:
        if (Path(out) / MANIFEST).exists():
            raise ValueError(f"{out} holds a benchmark's own results: choose another --out")
        require_no_report(Path(out), unless=RECORD)
    entries = [entry for name, folder in sources.items() for entry in _entries(name, folder)]
    notes: list[str] = []
    rebased: list[str] = []
    if len(sources) > 1:
        entries = on_equal_networks(entries, list(mine), notes)
    if chosen := some_of("agent", agents, list(dict.fromkeys(name for e in entries for name in e.names))):
        entries = [entry for entry in entries if any(name in chosen for name in entry.names)]
    entries = on_todays_yardsticks(entries, rebased)
    if len(sources) > 1:
        entries = without_repeats(entries, notes)
        entries = at_equal_steps(entries, notes)
        entries = with_distinct_labels(entries, list(ours))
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
    """Name the folders by the shortest ends of their paths that differ. One given twice counts once."""
    paths = {Path(folder).resolve(): Path(folder) for folder in folders}
    length = 1
    while len({path.parts[-length:] for path in paths}) < len(paths):
        length += 1
    return {"/".join(path.parts[-length:]): given for path, given in paths.items()}


def _entries(source: str, folder: Path) -> Iterator[Entry]:
    """All runs of a result folder, also the failed ones. `source` is its name in tables and notes."""
    results = read_results(folder)
    fingerprint = cache(_fingerprint)
    for job, rows in starmap(as_scored, results._runs):
        yield Entry(source, fingerprint(job.network), job, rows, None)
    for job, error in results._failed:
        yield Entry(source, fingerprint(job.network), job, [], error)


def _fingerprint(network: Scenario) -> str:
    """A hash that is equal for networks with the same dynamics and costs, however their fields are spelt."""
    if not isinstance(network, Network):
        return network.fingerprint
    costs = costs_of(network)
    ages = np.arange(network.v_max + 1)

    @cache
    def hash_of_age_costs(weight: float, curve: int) -> bytes:
        return hashlib.sha256(weight * costs.curves[curve].take(ages, mode="clip")).digest()

    digest = hashlib.sha256(np.array([network.alpha, network.receivers]) + 0.0)
    for part in (network.delivery, network.links, network.action_costs):
        digest.update((part + 0.0).tobytes())  # Adding 0.0 turns -0.0 into 0.0.
    digest.update(b"".join(map(hash_of_age_costs, costs.weights, costs.curve_of)))
    digest.update(network.feedback.encode())
    return digest.hexdigest()
