"""Open a model that Stable-Baselines3 saved. Its format holds pickles, so opening one can run code."""

import json
import zipfile
from importlib import import_module
from typing import Any

from agents.shared.storage import MAX_UNPACKED_BYTES
from gossip_env.support.archives import small_archive
from gossip_env.support.atomic import PathLike

# A zip does not name its algorithm. So each is listed with a part of its policy's module name, or with a
# setting that it saves. "" matches anything, and the first row that matches counts.
ALGORITHMS = (
    ("sb3_contrib.MaskablePPO", "maskable", ""),
    ("sb3_contrib.RecurrentPPO", "recurrent", ""),
    ("sb3_contrib.QRDQN", "qrdqn", ""),
    ("sb3_contrib.TQC", "", "top_quantiles_to_drop_per_net"),
    ("sb3_contrib.CrossQ", "crossq", ""),
    ("sb3_contrib.ARS", "", "n_delta"),
    ("sb3_contrib.TRPO", "", "cg_max_steps"),
    ("stable_baselines3.DQN", "dqn", ""),
    ("stable_baselines3.DQN", "", "exploration_rate"),
    ("stable_baselines3.SAC", "sac", ""),
    ("stable_baselines3.TD3", "td3", ""),
    ("stable_baselines3.PPO", "", "clip_range"),
    ("stable_baselines3.A2C", "", "normalize_advantage"),
)


def is_sb3_zip(path: PathLike) -> bool:
    """Whether the file is laid out as Stable-Baselines3's `save` does it. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {"data", "policy.pth"} <= set(archive.namelist())
    except zipfile.BadZipFile:
        return False


def load_sb3_zip(path: PathLike, trusted: bool) -> Any:
    """The model, on the CPU. It is refused unless the user has said that the file is `trusted`."""
    require_trust(path, "a Stable-Baselines3 zip", trusted)
    try:
        with small_archive(path, MAX_UNPACKED_BYTES) as archive:
            saved = json.loads(archive.read("data"))
        words = ["", *saved["policy_class"].get("__module__", "").split(".")]
        names = [name for name, word, key in ALGORITHMS if word in words and key in ("", *saved)]
        if not names:
            raise ValueError("its algorithm is unknown: load it yourself, and name that as module:object")
        package, _, algorithm = names[0].partition(".")
        return getattr(import_module(package), algorithm).load(str(path), device="cpu")
    except Exception as error:  # Unpickling may raise anything.
        raise ValueError(f"{path} cannot be opened as a model: {type(error).__name__}: {error}") from error


def require_trust(path: PathLike, kind: str, trusted: bool) -> None:
    """Refuse a file that holds pickles, unless it is `trusted`. `kind` names it in the message."""
    if not trusted:
        raise ValueError(
            f"{path} is {kind}, and opening one can run any code in it. If you trust its source, add "
            f"--trust-pickle"
        )
