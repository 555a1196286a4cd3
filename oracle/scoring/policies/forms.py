"""The forms that a policy may take, and the `Adapter` that calls any of them in one way.

A policy is a function of observations, a torch module, an object with Stable-Baselines3's `predict`, a
`FiniteMemoryPolicy`, or a `Solution` or `Plan`.
"""

import inspect
import reprlib
import warnings
from collections.abc import Callable
from functools import partial
from typing import Any, Protocol, runtime_checkable

import numpy as np
from gymnasium import spaces

from gossip_env.support.arguments import whole
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.generators import is_torch
from oracle.scoring.stacks.instance import MASK_NAMES, View

Policy = Any  # A function or array of states, an object with `predict`, a `FiniteMemoryPolicy`, a `Solution`.
MASK_ARGUMENTS = (*MASK_NAMES, "masks", "mask")
START_ARGUMENTS = ("episode_start", "episode_starts")  # Stable-Baselines3's manual uses both.
PREDICT = "def predict(self, observations, state=None, episode_start=None, deterministic=True)"
SB3_PACKAGES = ("stable_baselines3", "sb3_contrib")


@runtime_checkable
class FiniteMemoryPolicy(Protocol):
    """A policy that also remembers a number from 0 to `memory_size` − 1, which starts at 0."""

    @property
    def memory_size(self) -> int: ...

    def act(self, states: IntArray, memory: IntArray) -> IntArray | FloatArray:
        """Actions (n,) or probabilities (n, N + 2), for states (n, 1 + N) and memories (n,)."""

    def next_memory(self, states: IntArray, memory: IntArray, actions: IntArray) -> IntArray:
        """The memories (n,) after taking these actions."""


def unbound(policy: Policy) -> Policy:
    """`model.predict` stands for the model."""
    return policy.__self__ if inspect.ismethod(policy) and policy.__name__ == "predict" else policy


def require_instance(policy: Policy) -> None:
    """A class will do only if its methods need no object."""
    if not inspect.isclass(policy):
        return
    for name in ("predict", "act", "forward", "__call__"):
        method = getattr(policy, name, None)
        if inspect.isfunction(method) and "self" in inspect.signature(method).parameters:
            raise TypeError(f"{policy.__name__} is a class: give an object of it, as in {policy.__name__}(…)")


def has_predict(policy: Policy) -> bool:
    """A solution or a plan for full feedback has one only for its users' sake, and counts as a table."""
    return hasattr(policy, "predict") and not getattr(type(policy), "_is_memoryless", False)


def uses_predict(policy: Policy) -> bool:
    """Whether the policy is to be asked through Stable-Baselines3's `predict`."""
    return has_predict(policy) and not isinstance(policy, FiniteMemoryPolicy)


def takes_masks(policy: Policy) -> bool:
    """Whether the policy has an argument for action masks."""
    return Adapter(policy, True).mask_argument is not None


def is_from_sb3(value: Any) -> bool:
    """Whether the object, or one of its base classes, is Stable-Baselines3's."""
    return any(kind.__module__.partition(".")[0] in SB3_PACKAGES for kind in type(value).__mro__)


class Adapter:
    """Asks a policy of any form. `deterministic` chooses the greedy form of an object with `predict`.

    Attributes:
        declares_memory: Whether the policy's form itself says all that its actions depend on.
        mask_argument: The keyword by which it takes action masks, if it does.
    """

    def __init__(self, policy: Policy, deterministic: bool) -> None:
        self._deterministic = deterministic
        self._has_memory = isinstance(policy, FiniteMemoryPolicy)
        self.memory_size = whole("memory_size", policy.memory_size, 1) if self._has_memory else 1
        self._predicts = uses_predict(policy)
        self.declares_memory = self._has_memory or not (self._predicts or callable(policy))
        if self._has_memory or self._predicts:
            self._function = policy.act if self._has_memory else policy.predict
        else:
            self._function = policy if callable(policy) else getattr(policy, "policy", None)
        if not callable(self._function):
            raise TypeError(
                "policy must be a function of states, an object with predict(), a FiniteMemoryPolicy, "
                f"a NumPy array of actions or a Solution; got {reprlib.repr(policy)}"
            )
        self._keywords = {} if self.declares_memory else _keywords(self._function)
        self._memory_argument = self._named_memory() if "**" not in self._keywords else "state"
        self.mask_argument = next((name for name in MASK_ARGUMENTS if name in self._keywords), None)
        self._takes_any = "**" in self._keywords and self._predicts and not is_from_sb3(policy)
        self._chances = _stochastic_form(policy) if self._predicts and not deterministic else None

    @property
    def draws_itself(self) -> bool:
        """Whether its stochastic form was asked for, and it gives draws and no probabilities."""
        return self._predicts and not self._deterministic and self._chances is None

    def ask(
        self, view: View, memory: IntArray, hidden: Any = None, starts: BoolArray | None = None
    ) -> tuple[Any, Any]:
        """The policy's unchecked answer, and the hidden state of a recurrent one.

        With no `hidden` and no `starts`, it is asked as in the first slot of play.
        """
        name = self.mask_argument
        if name is None and self._takes_any and self._chances is None:
            name = MASK_NAMES[0]
        masks = {name: view.masks} if name and view.masks is not None else {}
        if self._has_memory:
            return self._function(view.observations, memory), None
        if self._chances is not None:
            return self._chances(view.observations, **masks), None
        if not self._predicts:
            return _call(self._function, view.observations, masks), None
        offered = {
            **dict.fromkeys(START_ARGUMENTS, np.ones(len(memory), dtype=bool) if starts is None else starts),
            "deterministic": self._deterministic,
        }
        given = {name: value for name, value in offered.items() if name in self._keywords}
        if "**" in self._keywords:
            given = {name: offered[name] for name in ("episode_start", "deterministic")} | given
        if self._memory_argument is not None:
            given[self._memory_argument] = hidden
        answer = self._function(view.observations, **given, **masks)
        if not (isinstance(answer, tuple | list) and len(answer) == 2):
            raise ValueError("predict must return a pair, as in `return actions, None`")
        return answer[0], answer[1]

    def find_way_back(self, view: View, memory: IntArray) -> None:
        """For a `predict` that returns a memory: make sure that it is handed back, or else refuse."""
        if "state" in self._keywords:
            return
        if "**" in self._keywords and not self._reads_state(view, memory):
            self._memory_argument = self._named_memory()
        if self._memory_argument is not None:
            return
        if self._other_arguments():
            raise ValueError(
                "predict returns a memory, and it is not clear by which argument to hand that back. Call "
                f"that argument state, as in `{PREDICT}`, or return None in its place if it is no memory"
            )
        warnings.warn(
            "predict returns something beside its actions, and has no argument to take that back. If it is "
            f"a memory, write `{PREDICT}`. If not, return None in its place",
            stacklevel=2,
        )

    def leave_draws_to_it(self) -> None:
        """For a recurrent policy, whose probabilities are no function of the observation."""
        self._chances = None

    def _other_arguments(self) -> dict[str, Any]:
        """Those after the observations that have no known meaning, with their defaults."""
        known = {*START_ARGUMENTS, *MASK_ARGUMENTS, "deterministic"}
        return {name: default for name, default in list(self._keywords.items())[1:] if name not in known}

    def _named_memory(self) -> str | None:
        """The argument `state`, or else the only one that could be a memory, which is None at first."""
        if "state" in self._other_arguments():
            return "state"
        open_ones = [name for name, default in self._other_arguments().items() if default is None]
        return open_ones[0] if len(open_ones) == 1 else None

    def _reads_state(self, view: View, memory: IntArray) -> bool:
        """For a `predict` that takes any keyword: whether it uses `state`, as it fails on a useless one."""
        useless = object()
        try:
            return self.ask(view, memory, useless)[1] is useless
        except Exception:  # A user's code may raise anything.
            return True


def _keywords(function: Any) -> dict[str, Any]:
    """Each argument's default, which is None if it has none. "**" stands for taking any keyword."""
    try:
        parameters = inspect.signature(function.forward if is_module(function) else function).parameters
    except (TypeError, ValueError):  # A built-in may have no signature.
        return {"observations": None, "deterministic": True}
    keywords: dict[str, Any] = {}
    for name, parameter in parameters.items():
        if parameter.kind is parameter.VAR_KEYWORD:
            keywords["**"] = {}
        elif parameter.kind is parameter.VAR_POSITIONAL:
            keywords["*"] = ()
        else:
            keywords[name] = None if parameter.default is parameter.empty else parameter.default
    return keywords


def is_module(value: Any) -> bool:
    """Whether it is a torch module."""
    return is_torch(value, "nn", "Module")


def _call(function: Any, observations: Any, masks: dict[str, Any]) -> Any:
    """A torch module gets tensors like its own weights."""
    if not is_module(function):
        return function(observations, **masks)
    import torch

    like = next(function.parameters(), torch.zeros(0))
    with torch.no_grad():
        given = {name: torch.as_tensor(mask, device=like.device) for name, mask in masks.items()}
        return function(torch.as_tensor(observations).to(like), **given)


def _stochastic_form(agent: Any) -> Callable[..., Any] | None:
    """The agent's action probabilities as a function of observations, if they can be had."""
    if isinstance(
        getattr(agent, "action_space", None), spaces.Box
    ):  # Such as priorities for shared channels.
        return None
    if hasattr(agent, "probabilities"):
        return agent.probabilities  # type: ignore[no-any-return]
    # What Stable-Baselines3 draws from is known only while `predict` is its own.
    own = getattr(agent.predict, "__module__", "").partition(".")[0] in SB3_PACKAGES
    if not (own and isinstance(getattr(agent, "action_space", None), spaces.Discrete)):
        return None
    if hasattr(agent, "exploration_rate"):
        return partial(_epsilon_greedy, agent)
    inner = getattr(agent, "policy", agent)
    return partial(_softmax, inner) if hasattr(inner, "get_distribution") else None


def _epsilon_greedy(agent: Any, observations: Any) -> Any:
    """DQN's own `predict` throws one coin for a whole batch."""
    count = agent.action_space.n
    epsilon = agent.exploration_rate
    return (1 - epsilon) * np.eye(count)[agent.predict(observations, deterministic=True)[0]] + epsilon / count


def _softmax(policy: Any, observations: Any, **masks: Any) -> Any:
    policy.set_training_mode(False)
    return policy.get_distribution(policy.obs_to_tensor(observations)[0], **masks).distribution.probs
