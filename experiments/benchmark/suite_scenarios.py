"""Read the networks and the models that a suite's TOML file lists, and its lists of names in general."""

from pathlib import Path
from typing import Any

from experiments.benchmark.suite import Scenario
from experiments.files.model_toml import model_from, recorded_model
from experiments.files.network_toml import network_from
from experiments.files.toml_source import TomlSource
from gossip_env import MODELS, SCENARIOS, Network
from gossip_env.network.parameters import is_limited
from gossip_env.support.arguments import one_of

MAX_NAME = 100  # The most characters in the name of a scenario or an agent.
# Suites written for release 0.2.0 may have networks of their own by these later scenarios' names.
NOT_RESERVED = {
    "campus-24",
    "hubs-30",
    "islands-16",
    *(name for name in SCENARIOS if is_limited(SCENARIOS[name])),
}


def read_scenarios(source: TomlSource, top: dict[str, Any], folders: tuple[str, ...]) -> dict[str, Scenario]:
    """The networks, and after them the models, by name.

    Args:
        top: The file's top level.
        folders: Where users' modules are looked for, besides Python's path.
    """
    models = _models(source, top, folders)
    networks = _networks(source, top, may_be_none=bool(models))
    with source.blame("models"):
        if both := networks.keys() & models.keys():
            raise ValueError(f"{min(both)} names both a network and a model: rename one")
    return {**networks, **models}


def _networks(source: TomlSource, top: dict[str, Any], may_be_none: bool) -> dict[str, Network]:
    own = {
        name: network_from(source, table, "networks", name)
        for name, table in tables_in(source, top, "networks").items()
    }
    known: dict[str, Network] = {**SCENARIOS, **own}
    with source.blame("networks", among=own):
        if taken := own.keys() & SCENARIOS.keys() - NOT_RESERVED:
            raise ValueError(f"{min(taken)} is a built-in scenario: give your network another name")
    if may_be_none and not listed("scenarios", top, list(own)):
        return {}
    with source.blame("scenarios"):
        names = names_in("scenarios", top, list(own))
        for name in names:
            if name in MODELS and name not in known:
                raise ValueError(f'{name} is a model, and no network: list it as in models = ["{name}"]')
        return {one_of("scenario", name, known): known[name] for name in names}


def _models(source: TomlSource, top: dict[str, Any], folders: tuple[str, ...]) -> dict[str, Scenario]:
    own = {
        name: model_from(source, table, folders, "model", name)
        for name, table in tables_in(source, top, "model").items()
    }
    if not listed("models", top, list(own)):
        return {}
    models = {}
    with source.blame("models"):
        if isinstance(top.get("models"), dict):
            raise TypeError("models must be a list of names. A model's own table is [model.NAME], with no s")
        for name in names_in("models", top, list(own)):
            if ":" not in name:
                one_of("model", name, {**MODELS, **own})
            models[name] = own[name] if name in own else recorded_model(name, {}, Path(), folders)
    return models


def tables_in(source: TomlSource, top: dict[str, Any], key: str) -> dict[str, Any]:
    """The tables `[key.NAME]`, by their names."""
    with source.blame(key):
        if not isinstance(top.get(key, {}), dict):
            raise TypeError(f"{key} must hold tables such as [{key}.NAME], got {top[key]!r}")
    return dict(top.get(key, {}))


def listed(key: str, top: dict[str, Any], default: list[Any]) -> list[Any]:
    """A key's value as a list. A single value counts as a list of one."""
    value = top.get(key, default)
    return list(value) if isinstance(value, list | tuple) else [value]


def names_in(key: str, top: dict[str, Any], default: list[str]) -> list[str]:
    """A key's value as a list of one or more distinct, printable names."""
    names = listed(key, top, default)
    if not names:
        raise ValueError(f"{key} must list at least one name")
    for name in names:
        if not isinstance(name, str) or not name.isprintable() or not 0 < len(name.strip()) <= MAX_NAME:
            raise ValueError(f"{key} must be names of 1 to {MAX_NAME} printable characters, got {name!r}")
        if names.count(name) > 1:
            raise ValueError(f"{key} lists {name!r} twice")
    return names
