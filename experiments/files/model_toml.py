"""Record the model that a suite or a command line names, with its fields changed and its source files read.

A user's model is built in a new process, from the very text that is recorded. This process may hold an older
version of the module, as a notebook does.
"""

import inspect
import sys
from contextlib import suppress
from dataclasses import replace
from importlib.util import decode_source
from pathlib import Path
from typing import Any

import cloudpickle

from experiments.files.model_choice import Changes, build_model, find_model
from experiments.files.model_record import ModelRecord, models_in, record_of
from experiments.files.snapshot import OUR_PACKAGES, Sources, is_installed, local_sources
from experiments.files.text import plain_key
from experiments.files.toml_source import TomlSource
from experiments.files.user_code import call_in_new_process, require_importable
from gossip_env import Model, Network, SharedChannels

CLASS_KEY = "class"
HOW_TO_NAME = f'{CLASS_KEY} = "my_file:MyModel", or a name such as "harvesting"'


def model_from(
    source: TomlSource, table: Any, folders: tuple[str, ...], *within: str
) -> Network | ModelRecord:
    """The model that one TOML table describes. `within` are the keys that lead to it, for messages."""
    with source.blame(*within):
        if not isinstance(table, dict):
            raise TypeError(f"{'.'.join(within)} must be a table with {HOW_TO_NAME}; got {table!r}")
        keys = [key for key in table if plain_key(key) == CLASS_KEY]
        if len(keys) != 1 or not isinstance(table[keys[0]], str):
            raise ValueError(f"{'.'.join(within)} needs one {HOW_TO_NAME}")
    changes = {key: value for key, value in table.items() if key not in keys}
    with source.blame(*within, among=list(changes)):
        return recorded_model(table[keys[0]], changes, Path(source.path).parent, folders)


def recorded_model(
    name: str, changes: Changes, folder: Path, folders: tuple[str, ...]
) -> Network | ModelRecord:
    """The record of the model with this name and these changes. A `Network` needs none, and is returned.

    Args:
        name: One in `MODELS`, or `module:name`.
        folder: What the path of a graph file is relative to.
        folders: Where users' modules are looked for, besides Python's path.
    """
    if ":" not in name:
        return playable_record(build_model(find_model(name), changes, folder), {})
    require_importable(name)
    files = local_sources(name, folders)
    return call_in_new_process(name, files, folders, _users_model, name, changes, folder, folders, files)


def _users_model(
    name: str, changes: Changes, folder: Path, folders: tuple[str, ...], files: Sources
) -> Network | ModelRecord:
    """In the new process. A field may name a model in another file, so all that gets imported is recorded."""
    before = set(sys.modules)
    model = build_model(find_model(name), changes, folder)
    for module in sorted(sys.modules.keys() - before):
        path = getattr(sys.modules[module], "__file__", None)
        if isinstance(path, str) and not is_installed(Path(path)):
            files = local_sources(module, folders) | files
    return playable_record(model, files)


def playable_record(model: Model | SharedChannels, files: Sources) -> Network | ModelRecord:
    """A record from which another process can load the model. `files` are the user's that it needs."""
    if isinstance(model, Network):
        return model
    try:
        pickled = cloudpickle.dumps(model)
    except Exception as error:  # A field may hold anything.
        raise ValueError(
            f"{type(model).__name__} cannot be pickled, to reach a run's process: {error}"
        ) from error
    source = {name: decode_source(file.code) for name, file in sorted(files.items())}
    shipped: dict[str, str] = {}
    paths = {file.path for file in files.values()}
    classes = dict.fromkeys(kind for one in models_in(model) for kind in type(one).__mro__)
    for kind in classes:  # A class of ours, or from an installed package, is not among `files`.
        if issubclass(kind, Model) and kind is not Model:
            with suppress(OSError, TypeError):  # It may have no source.
                path = Path(inspect.getsourcefile(kind) or "").resolve()
                if str(path) not in paths:
                    is_ours = kind.__module__.partition(".")[0] in OUR_PACKAGES
                    (shipped if is_ours else source)[kind.__module__] = decode_source(path.read_bytes())
    return replace(record_of(model), source=source, shipped_source=shipped, pickled=pickled, files=files)
