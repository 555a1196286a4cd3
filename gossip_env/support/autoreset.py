"""Tell when a single environment's `step` is a reset."""

from typing import Any

import gymnasium as gym


def will_only_reset(env: gym.Env[Any, Any]) -> bool:
    """Whether the next `step` plays no slot, as an episode has ended under Gymnasium's `Autoreset`."""
    while isinstance(env, gym.Wrapper):
        if isinstance(env, gym.wrappers.Autoreset) and env.autoreset:
            return True
        env = env.env
    return False
