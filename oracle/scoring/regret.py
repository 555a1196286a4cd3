"""Wrappers that add each step's regret, Q*(s, a) − min Q*(s, ·), to `info`.

A policy's long-run mean regret is its average cost minus the optimal one, and varies far less than cost.
Against a plan's Q it is only near its cost minus the plan's.
"""

from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode, VectorEnv, VectorWrapper

from gossip_env import Network
from gossip_env.introspection.layers import model_played_by
from gossip_env.models.definition import checked_model
from gossip_env.models.equality import same_model
from gossip_env.network.parameters import require_full_feedback
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.autoreset import will_only_reset
from gossip_env.support.episodes import autoreset_mode
from oracle.exact.rvi import remembered_solution
from oracle.exact.shared_solution import SharedSolution
from oracle.exact.solution import Solution
from oracle.planner.planning import Plan


def _solution_for(network: Any, solution: Solution | Plan | None) -> Solution | Plan:
    known = solution.network if network is None and solution is not None else network
    if known is not None:
        checked_model(known)
    if isinstance(known, Network):
        require_full_feedback(known, "a step's regret", "score the policy with oracle.simulate")
    if solution is None:
        if network is None:
            raise ValueError("the environment has no `network`: pass solution=oracle.solve(network)")
        return remembered_solution(network)
    if network is not None and not same_model(network, solution.network):
        raise ValueError(f"solution is for {solution.network}, but the environment has {network}")
    return solution


def regret_of(solution: Solution | Plan, states: IntArray, actions: Any) -> FloatArray:
    """Q(s, a) − min Q(s, ·), shape (n,)."""
    q = solution.q(states)
    if isinstance(solution, SharedSolution):
        actions = solution._columns_of(actions)
    regret: FloatArray = q[np.arange(len(q)), np.asarray(actions, dtype=np.int64).ravel()] - q.min(axis=1)
    return regret


class RegretWrapper(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Adds `info["regret"]`, which is 0 where a step only resets.

    Apply it before any wrapper that changes observations.

    Args:
        solution: The network's solution, if at hand, or a plan for a network that is too large to solve.
            An environment without a `network` needs one.
    """

    def __init__(self, env: gym.Env[Any, Any], solution: Solution | Plan | None = None) -> None:
        if isinstance(env, VectorEnv):
            raise TypeError("env is a vector environment: wrap it in oracle.VectorRegretWrapper")
        gym.utils.RecordConstructorArgs.__init__(self, solution=solution, _disable_deepcopy=True)
        gym.Wrapper.__init__(self, env)
        self.solution = _solution_for(model_played_by(env), solution)
        self._state: Any = None

    def reset(
        self, *, seed: int | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Any, dict[str, Any]]:
        state, info = self.env.reset(seed=seed, options=options)
        self._state = np.array(state)
        return state, info

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        if self._state is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        only_resets = will_only_reset(self.env)
        state, reward, terminated, truncated, info = self.env.step(action)
        regret = 0.0 if only_resets else float(regret_of(self.solution, self._state, action)[0])
        info = {**info, "regret": regret}
        self._state = np.array(state)
        return state, reward, terminated, truncated, info


class VectorRegretWrapper(VectorWrapper):
    """`RegretWrapper` for a vector environment. `info["_regret"]` is false where a step only resets."""

    def __init__(self, env: VectorEnv[Any, Any, Any], solution: Solution | Plan | None = None) -> None:
        super().__init__(env)
        self.solution = _solution_for(model_played_by(env), solution)
        self._resets_next = autoreset_mode(env) is AutoresetMode.NEXT_STEP
        self._states: Any = None
        self._playing = np.ones(env.num_envs, dtype=bool)

    def reset(self, *, seed: Any = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        lanes = (options or {}).get("reset_mask", True)
        states, info = self.env.reset(seed=seed, options=options)
        self._states = np.array(states)
        self._playing = self._playing | lanes
        return states, info

    def step(self, actions: Any) -> tuple[Any, Any, Any, Any, dict[str, Any]]:
        if self._states is None:
            raise gym.error.ResetNeeded("call reset() before step()")
        states, rewards, terminated, truncated, info = self.env.step(actions)
        regret = regret_of(self.solution, self._states, actions) * self._playing
        info = {**info, "regret": regret, "_regret": self._playing}
        self._states = np.array(states)
        self._playing = ~((terminated | truncated) & self._resets_next)
        return states, rewards, terminated, truncated, info
