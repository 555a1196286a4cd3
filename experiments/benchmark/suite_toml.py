"""Read and check a suite's TOML file: which agents to run on which networks and models, and for how long.

Checks run inside `source.blame(*keys)`, which adds the file's name and the line of those keys to an error.
"""

import json
import reprlib
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any

from agents.registry import (
    LANES,
    LEARNERS,
    PLUG_IN,
    PLUG_IN_IF_LIMITED,
    UNTRAINED,
    check_settings,
    setting_names,
)
from experiments.agent_fit import require_fit
from experiments.benchmark.suite import MAX_RUNS, MAX_SEEDS, MAX_STEPS, Entrant, Scenario, Suite
from experiments.benchmark.suite_scenarios import listed, names_in, read_scenarios, tables_in
from experiments.files.toml_source import TomlSource
from experiments.files.user_code import require_factory
from experiments.shipped import SUITES, built_in_suites
from gossip_env import Network
from gossip_env.episodic import MAX_AGES, MAX_LANES
from gossip_env.network.parameters import is_limited
from gossip_env.support.arguments import one_of, whole
from gossip_env.support.atomic import PathLike

PER_AGENT = ("seeds", "steps", "lanes")  # The counts, which an agent's settings may override.
KEYS = (
    "scenarios",
    "agents",
    *PER_AGENT,
    "first_seed",
    "checkpoints",
    "networks",
    "models",
    "model",
    "settings",
    "only",
    "keep_agents",
)
DEFAULTS = {"seeds": 10, "steps": 100_000}
LIMITS = {"seeds": MAX_SEEDS, "steps": MAX_STEPS, "lanes": MAX_LANES}


def find_suite(name: PathLike) -> Path:
    """The path of a suite, given its file or the name of one that ships in the package."""
    shipped = built_in_suites()
    if Path(name).is_file() or (Path(name).exists() and name not in shipped):
        return Path(name)
    if name not in shipped:
        raise ValueError(f"there is no file {name}, and the built-in suites are: {', '.join(shipped)}")
    return SUITES / f"{name}.toml"


def read_suite(path: PathLike | dict[str, Any]) -> Suite:
    """Read a suite from its file, or from a dictionary with the same keys.

    The agents' settings are checked too, so that a mistake shows before any run starts.
    """
    source = TomlSource(path, KEYS)
    top = source.keys(source.data, KEYS)
    folders = () if isinstance(path, dict) else (str(Path(path).resolve().parent),)
    shared = {**DEFAULTS, **_counts(source, top)}
    with source.blame("first_seed"):
        first_seed = whole("first_seed", top.get("first_seed", 0), 0, 2**31)
    with source.blame("checkpoints"):
        checkpoints = tuple(
            sorted({whole("checkpoints", step, 1) for step in listed("checkpoints", top, [])})
        )

    scenarios = read_scenarios(source, top, folders)
    settings = tables_in(source, top, "settings")
    with source.blame("agents"):
        labels = names_in("agents", top, [])
    for label in settings:
        with source.blame("settings", label):
            one_of("entry of agents", label, labels)
    entrants = tuple(_entrant(source, label, settings.get(label, {}), shared, folders) for label in labels)
    with source.blame():
        _require_few_runs(entrants, scenarios)
    with source.blame("keep_agents"):
        if not isinstance(keep_agents := top.get("keep_agents", False), bool):
            raise TypeError(f"keep_agents must be true or false, got {keep_agents!r}")
    only = {}
    listing = "scenarios or models" if top.keys() & {"models", "model"} else "scenarios"
    for label in (limited := tables_in(source, top, "only")):
        with source.blame("only", label):
            names = names_in(one_of("entry of agents", label, labels), limited, [])
            only[label] = [one_of(f"entry of {listing}", name, scenarios) for name in names]
    for entrant in entrants:
        has_own_lanes = "lanes" in map(str.lower, settings.get(entrant.label, {}))
        within = ("settings", entrant.label) if has_own_lanes else ()
        with source.blame(*within, "lanes"):
            _require_lanes_fit(entrant, scenarios, only)
    with source.blame("agents"):
        _require_agents_fit(entrants, scenarios, only)
    return Suite(scenarios, entrants, first_seed, checkpoints, folders, only, keep_agents, shared)


def changed_suite(
    suite: Suite, labels: list[str], counts: dict[str, int], scenarios: dict[str, Scenario]
) -> Suite:
    """A copy of the suite, changed as the command line's flags ask.

    Args:
        labels: The agents to run, or none for the suite's. Those that it has keep their settings.
        counts: New values of "steps" or "seeds", for every learner.
        scenarios: They replace the suite's. If they are as many, each inherits its predecessor's agents.
    """
    source = TomlSource({}, KEYS, origin="the command line")
    counts = _counts(source, counts)
    own = {entrant.label: entrant for entrant in suite.entrants}
    if PLUG_IN in own and all(map(is_limited, scenarios.values())):
        # With limited feedback the two names run the same learner, so they share steps and settings.
        own.setdefault(
            PLUG_IN_IF_LIMITED, replace(own[PLUG_IN], label=PLUG_IN_IF_LIMITED, agent=PLUG_IN_IF_LIMITED)
        )
    entrants = []
    for label in names_in("--agents", {"--agents": labels or [one.label for one in suite.entrants]}, []):
        entrant = own.get(label) or _entrant(source, label, {}, suite.counts, suite.folders)
        entrants.append(entrant if entrant.kind == "baseline" else replace(entrant, **counts))  # type: ignore[arg-type]
    only = {}
    if len(scenarios) == len(suite.scenarios):
        renamed = dict(zip(suite.scenarios, scenarios, strict=True))
        only = {
            e.label: [renamed[name] for name in suite.only[e.label]]
            for e in entrants
            if e.label in suite.only
        }
    _require_few_runs(entrants, scenarios)
    for entrant in entrants:
        _require_lanes_fit(entrant, scenarios, only)
    _require_agents_fit(entrants, scenarios, only)
    return replace(suite, scenarios=scenarios, entrants=tuple(entrants), only=only)


def _require_few_runs(entrants: Sequence[Entrant], scenarios: dict[str, Scenario]) -> None:
    if len(scenarios) * sum(entrant.seeds for entrant in entrants) > MAX_RUNS:
        raise ValueError(f"the suite has more than the limit of {MAX_RUNS:,} runs")


def _require_agents_fit(
    entrants: Sequence[Entrant], scenarios: dict[str, Scenario], only: dict[str, list[str]]
) -> None:
    """Refuse the built-in agents that would run where they cannot."""
    for name, scenario in scenarios.items():
        there = [one for one in entrants if name in only.get(one.label, scenarios) and one.kind != "user"]
        require_fit([one.agent for one in there], scenario, name)


def _require_lanes_fit(entrant: Entrant, scenarios: dict[str, Scenario], only: dict[str, list[str]]) -> None:
    """Refuse more lanes than steps, or than the vector environment holds on a scenario of the entrant's."""
    if entrant.lanes > max(entrant.steps, LANES):
        raise ValueError(
            f"lanes={entrant.lanes:,} is more than steps={entrant.steps:,}, which count the slots of all "
            f"lanes"
        )
    for name in only.get(entrant.label, scenarios):
        scenario = scenarios[name]
        variables = 1 + scenario.receivers if isinstance(scenario, Network) else len(scenario.variables)
        whole(f"lanes, on {name},", entrant.lanes, 1, MAX_AGES // variables)


def _entrant(
    source: TomlSource, label: str, table: Any, shared: dict[str, int], folders: tuple[str, ...]
) -> Entrant:
    """An agent, from its `[settings.LABEL]` table and the counts that all agents share."""
    with source.blame("settings", label):
        if not isinstance(table, dict):
            raise TypeError(f"settings.{label} must be a table, got {table!r}")
    reserved = {key: value for key, value in table.items() if key.lower() in ("agent", *PER_AGENT)}
    settings = {key: value for key, value in table.items() if key not in reserved}
    own = source.keys(reserved, ("agent", *PER_AGENT), "settings", label)
    agent = own.get("agent", label)
    counts = shared | _counts(source, own, "settings", label)

    is_users = isinstance(agent, str) and ":" in agent
    with source.blame(*(("settings", label, "agent") if "agent" in own else ("agents",))):
        if not is_users:
            one_of("agent", agent, [*LEARNERS, *UNTRAINED])
        else:
            require_factory(agent, folders)
    if not is_users and settings:
        settings = source.keys(settings, setting_names(agent), "settings", label)
    for key, value in settings.items():
        with source.blame("settings", label, key):
            _require_plain(key, value)
    with source.blame("settings", label, among=settings):
        if not is_users and settings:
            check_settings(agent, settings)
    if agent in UNTRAINED:
        return Entrant(label, agent, settings, seeds=1, steps=0, lanes=1)
    lanes = counts.get("lanes", 1 if is_users else LANES)
    return Entrant(label, agent, settings, counts["seeds"], counts["steps"], lanes)


def _require_plain(key: str, value: Any) -> None:
    """Refuse a setting that JSON cannot hold, as settings are recorded with the results."""
    try:
        json.dumps(value, allow_nan=False)
    except (TypeError, ValueError):
        kinds = "finite numbers, text, true, false, and lists or tables of them"
        raise ValueError(f"{key} may only hold {kinds}; got {reprlib.repr(value)}") from None


def _counts(source: TomlSource, table: dict[str, Any], *within: str) -> dict[str, int]:
    """The seeds, steps and lanes that a table gives. `within` holds the keys that lead to the table."""
    with source.blame(*within, among=PER_AGENT):
        return {key: whole(key, table[key], 1, LIMITS[key]) for key in PER_AGENT if key in table}
