"""Open a model that Stable-Baselines3 saved. Its format holds pickles, so opening one can run code."""

import json
import pickle
import warnings
import zipfile
from importlib import import_module
from pathlib import Path
from typing import Any

from gymnasium import spaces
from gymnasium.vector import VectorEnv
from gymnasium.wrappers import TransformObservation

from agents.shared.storage import MAX_UNPACKED_BYTES
from gossip_env import GossipEnv, Network
from gossip_env.stacks.layers import is_sb3
from gossip_env.support.archives import small_archive
from gossip_env.support.atomic import PathLike
from oracle.policies.compatibility import holds_states, look_like_states

# Each algorithm, by the words of its policy's module and a setting that only it saves. The first counts.
ALGORITHMS = (
    ("sb3_contrib.MaskablePPO", "maskable", ""),
    ("sb3_contrib.RecurrentPPO", "recurrent", ""),
    ("sb3_contrib.QRDQN", "qrdqn", ""),
    ("sb3_contrib.TRPO", "", "cg_max_steps"),
    ("stable_baselines3.DQN", "dqn", ""),
    ("stable_baselines3.DQN", "", "exploration_rate"),
    ("stable_baselines3.SAC", "sac", ""),
    ("stable_baselines3.TD3", "td3", ""),
    ("stable_baselines3.PPO", "", "clip_range"),
    ("stable_baselines3.A2C", "", ""),
)


def is_sb3_zip(path: PathLike) -> bool:
    """Whether the file is laid out as Stable-Baselines3's `save` does it. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {"data", "policy.pth"} <= set(archive.namelist())
    except zipfile.BadZipFile:
        return False


def load_sb3_zip(path: PathLike, trusted: bool) -> Any:
    """The model, if the user has said that the file is to be trusted."""
    _require_trust(path, "a Stable-Baselines3 zip", trusted)
    try:
        with small_archive(path, MAX_UNPACKED_BYTES) as archive:
            saved = json.loads(archive.read("data"))
        words = ["", *saved["policy_class"].get("__module__", "").split(".")]
        name = next(name for name, word, key in ALGORITHMS if word in words and key in ("", *saved))
        package, _, algorithm = name.partition(".")
        return getattr(import_module(package), algorithm).load(str(path), device="cpu")
    except Exception as error:  # Unpickling may raise anything.
        raise ValueError(f"{path} cannot be opened as a model: {type(error).__name__}: {error}") from error


def statistics_beside(path: Path, model: Any) -> Path | None:
    """The saved `VecNormalize` of a model that had one, by its usual names."""
    if model._last_original_obs is None or not isinstance(model.observation_space, spaces.Box):
        return None
    prefix, *ending = path.stem.rsplit("_", 2)
    general = ["vecnormalize.pkl", "vec_normalize.pkl"]
    names = [f"{path.stem}{joint}{name}" for joint in "_/" for name in general]
    names += [f"{path.stem}.pkl", "_".join([prefix, "vecnormalize", *ending]) + ".pkl"]
    alone = len(list(path.parent.glob("*.zip"))) <= 1  # Otherwise a general name may be another model's.
    found = next(
        (path.parent / name for name in names + general * alone if (path.parent / name).is_file()), None
    )
    if found:
        warnings.warn(f"taking the VecNormalize statistics in {found}", stacklevel=1)
    return found


def with_statistics(path: PathLike, env: Any, network: Network, trusted: bool) -> Any:
    """`env` under a saved `VecNormalize`. Without one, what it wrapped is told from its last observations."""
    from stable_baselines3.common.vec_env import DummyVecEnv, VecNormalize

    from gossip_env.sb3 import SB3VecEnv

    _require_trust(path, "a pickle", trusted)
    try:
        with open(path, "rb") as file:
            saved = pickle.load(file)
        if not isinstance(saved, VecNormalize):
            raise TypeError(f"it holds a {type(saved).__name__}")
    except OSError:
        raise
    except Exception as error:  # Unpickling may raise anything.
        raise ValueError(f"{path} is no saved VecNormalize: {type(error).__name__}: {error}") from error
    env = _plain_env(path, saved, network) if env is None else env
    lanes = (
        env if is_sb3(env) else SB3VecEnv(env) if isinstance(env, VectorEnv) else DummyVecEnv([lambda: env])
    )
    try:
        saved.set_venv(lanes)
    except AssertionError as error:
        raise ValueError(f"{path} does not fit the environment: {error}") from error
    return saved


def _plain_env(path: PathLike, saved: Any, network: Network) -> Any:
    space, last = saved.observation_space, saved.old_obs
    if not holds_states(space, network) or not look_like_states(last):
        raise ValueError(
            f"{path} normalises {space}, which are not this network's plain ages: name the wrappers under it "
            "with --env module:function"
        )
    return TransformObservation(GossipEnv(network=network), lambda state: state.astype(space.dtype), space)


def _require_trust(path: PathLike, kind: str, trusted: bool) -> None:
    if not trusted:
        raise ValueError(
            f"{path} is {kind}, and opening one can run any code in it. If you trust its source, add "
            f"--trust-pickle"
        )
