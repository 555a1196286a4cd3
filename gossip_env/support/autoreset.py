"""Tell when a single environment's `step` will reset it, because of Gymnasium's `Autoreset` wrapper."""

from typing import Any

import gymnasium as gym


def will_only_reset(env: gym.Env[Any, Any]) -> bool:
    """Whether the next `step` will ignore its action and only reset, since the last one ended an episode."""
    while isinstance(env, gym.Wrapper):
        if isinstance(env, gym.wrappers.Autoreset) and env.autoreset:
            return True
        env = env.env
    return False
