"""Open a model that Stable-Baselines3 saved. Its format holds pickles, so opening one can run code."""

import json
import zipfile
from typing import Any

from agents.shared.storage import MAX_UNPACKED_BYTES
from gossip_env.atomic import PathLike


def is_sb3_zip(path: PathLike) -> bool:
    """Whether the file is laid out as Stable-Baselines3's `save` does it. Nothing is unpickled."""
    try:
        with zipfile.ZipFile(path) as archive:
            return {"data", "policy.pth"} <= set(archive.namelist())
    except zipfile.BadZipFile:
        return False


def load_sb3_zip(path: PathLike, trusted: bool) -> Any:
    """The model, if the user has said that the file is to be trusted."""
    if not trusted:
        raise ValueError(
            f"{path} is a Stable-Baselines3 zip, and opening one can run any code in it. "
            "If you trust its source, add --trust-pickle"
        )
    import stable_baselines3 as sb3

    try:
        with zipfile.ZipFile(path) as archive:
            if sum(member.file_size for member in archive.infolist()) > MAX_UNPACKED_BYTES:
                raise ValueError(f"it unpacks to over {MAX_UNPACKED_BYTES:,} bytes")
            saved = json.loads(archive.read("data"))
        algorithm = sb3.DQN if "exploration_rate" in saved else sb3.PPO if "clip_range" in saved else sb3.A2C
        return algorithm.load(str(path), device="cpu")
    except Exception as error:  # Unpickling may raise anything.
        raise ValueError(
            f"{path} cannot be opened as PPO, A2C or DQN: {type(error).__name__}: {error}"
        ) from error
