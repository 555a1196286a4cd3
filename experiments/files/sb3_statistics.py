"""Find and open the saved `VecNormalize` of a Stable-Baselines3 model.

That wrapper scales observations by their running mean and variance. A model that was trained behind it needs
the same statistics to be scored, and they are saved apart from its zip, as a pickle.
"""

import copy
import pickle
import warnings
from collections.abc import Callable
from pathlib import Path
from typing import Any

from gymnasium.vector import VectorEnv
from gymnasium.wrappers import TransformObservation

from experiments.files.sb3_zip import require_trust
from gossip_env import Network
from gossip_env.introspection.layers import is_layer, is_sb3
from gossip_env.support.atomic import PathLike
from oracle.chains.shared_process import scored_process
from oracle.scoring.policies.compatibility import holds_states
from oracle.scoring.policies.normalisation import had_vec_normalize, has_vec_normalize
from oracle.scoring.stacks.building import stack_for

GENERAL_NAMES = ["vecnormalize.pkl", "vec_normalize.pkl"]  # File names that do not name their model.


def statistics_beside(path: Path, model: Any, network: Network, env: Any) -> Path | None:
    """The file of statistics beside the model's zip at `path`, found by its usual names.

    It is None if the model needs none: it was trained without `VecNormalize`, or `env`, the user's wrappers,
    includes one.
    """
    stack = stack_for(scored_process(network), env)
    if has_vec_normalize(stack) or not had_vec_normalize(model, stack):
        return None
    # CheckpointCallback saves model_100_steps.zip with model_vecnormalize_100_steps.pkl.
    prefix, *ending = path.stem.rsplit("_", 2)
    names = [f"{path.stem}{joint}{name}" for joint in "_/" for name in GENERAL_NAMES]
    names += [f"{path.stem}.pkl", "_".join([prefix, "vecnormalize", *ending]) + ".pkl"]
    if len(list(path.parent.glob("*.zip"))) <= 1:  # Otherwise a general name may be another model's.
        names += GENERAL_NAMES
    found = next((path.parent / name for name in names if (path.parent / name).is_file()), None)
    if found:
        warnings.warn(f"taking the VecNormalize statistics in {found}", stacklevel=1)
    return found


def with_statistics(path: PathLike, env: Any, network: Network, trusted: bool) -> Callable[[Any], Any]:
    """A function that wraps an environment in the user's wrappers, and then in the `VecNormalize` at `path`.

    Args:
        env: A wrapped environment, a function that wraps one, or None if there are no other wrappers.
        trusted: Whether the user lets the pickle be opened.
    """
    from stable_baselines3.common.vec_env import DummyVecEnv

    from gossip_env.sb3 import SB3VecEnv

    saved = _load(path, trusted)
    inner = _as_saved(path, saved, network) if env is None else env

    def wrap(simulator: Any) -> Any:
        wrapped: Any = inner if is_layer(inner) else inner(simulator)
        if isinstance(wrapped, VectorEnv):
            wrapped = SB3VecEnv(wrapped)
        normalised = copy.copy(saved)
        try:
            normalised.set_venv(wrapped if is_sb3(wrapped) else DummyVecEnv([lambda: wrapped]))
        except AssertionError as error:
            raise ValueError(f"{path} does not fit the environment: {error}") from error
        return normalised

    return wrap


def _load(path: PathLike, trusted: bool) -> Any:
    require_trust(path, "a pickle", trusted)
    with open(path, "rb") as file:
        try:
            saved = pickle.load(file)
        except Exception as error:  # Unpickling may raise anything.
            raise ValueError(f"{path} is no saved VecNormalize: {type(error).__name__}: {error}") from error
    if not is_sb3(saved, "VecNormalize"):
        raise ValueError(f"{path} is no saved VecNormalize: it holds a {type(saved).__name__}")
    # Pickling has dropped these two. `copy` goes the same way, and fails unless they are there to drop.
    vars(saved).update(class_attributes={}, returns=None)
    return saved


def _as_saved(path: PathLike, saved: Any, network: Network) -> Callable[[Any], Any]:
    """A wrapper that gives an environment the observation space of `saved`, if that held plain ages."""
    space = saved.observation_space
    process = scored_process(network)
    if not holds_states(space, process) or not process.looks_like_states(saved.old_obs):
        raise ValueError(
            f"{path} normalises {space}, which are not this network's plain ages: name the wrappers under it "
            "with --env module:function"
        )
    return lambda env: TransformObservation(env, lambda state: state.astype(space.dtype), space)
