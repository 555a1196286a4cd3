"""Turn a score's argument `env=` into a `Stack`, in which the policy can be played.

The argument is None, a function that wraps our simulator and is called anew for each instance, or a live
environment, which is copied.
"""

from collections.abc import Callable, Iterable
from typing import Any

from gossip_env.introspection.copying import blueprint_of
from gossip_env.introspection.isolation import isolated
from gossip_env.introspection.layers import (
    held_by,
    is_layer,
    is_plain,
    layers,
)
from gossip_env.introspection.parts import Part, walk
from gossip_env.introspection.sharing import (
    common_parts,
)
from gossip_env.support.batches import differing
from gossip_env.support.generators import is_torch
from oracle.chains.process import Process
from oracle.scoring.stacks.stack import Stack, WrappedStack


def stack_for(process: Process, env: Any, policy_parts: Iterable[Part] = ()) -> Stack:
    """The stack of None, of a function that wraps our simulator, or of a live environment.

    Args:
        policy_parts: The objects that the policy holds, some of which a live environment may hold too.
    """
    if env is None or (is_layer(env) and is_plain(env)):
        return Stack(process, env)
    if is_layer(env):
        return _copied(process, env, policy_parts)
    if is_torch(env, "nn", "Module"):  # Callable, but no function that wraps.
        raise TypeError(
            f"env is a {type(env).__name__}, and only the wrappers of Gymnasium and Stable-Baselines3 can be "
            "played. For a TorchRL environment, put its transforms into the policy, as in `lambda states: "
            "actor(transform(TensorDict(observation=torch.as_tensor(states), batch_size=len(states))))"
            "['action']`, and pass env=lambda env: env"
        )
    if not callable(env):
        raise TypeError(f"env must be an environment, or a function that wraps one; got {env!r}")
    return _built(process, env, policy_parts)


def _copied(process: Process, env: Any, policy_parts: Iterable[Part]) -> Stack:
    blueprint, shared = blueprint_of(env, [part.value for part in policy_parts])
    return WrappedStack(process, env, blueprint.build, shared, is_copy=True)


def _built(process: Process, wrap: Callable[[Any], Any], policy_parts: Iterable[Part]) -> Stack:
    """The stack of a function. Two builds must act alike, or the policy's own is not known."""

    def wrapped() -> tuple[Any, Any]:
        simulator = process.single_env()
        simulator.reset(seed=0)  # A wrapper may play as it is built.
        simulator.action_space.seed(0)
        try:
            env = wrap(simulator)
        except Exception as error:  # A user's function may raise anything.
            cause = f"{type(error).__name__}: {error}"
            raise ValueError(f"env must take a single environment and wrap it, but raised {cause}") from error
        if not is_layer(env):
            raise TypeError(f"env must return the wrapped environment, such as a gym.Wrapper; got {env!r}")
        return env, simulator

    with isolated(walk(wrap)):
        first, simulator = wrapped()
        bottom = [id(layer) for layer in layers(first) if not held_by(layer)]
        if is_plain(first) or bottom != [id(simulator.unwrapped)]:
            # Any other simulator may be in use, so it is copied.
            return stack_for(process, first, policy_parts)
        shared = common_parts(first, wrapped()[0])
        trials = []
        for _ in range(2):
            built = wrapped()[0]
            trials.append(WrappedStack(process, first, lambda env=built: (env, []), shared).trial)
        if differing(*trials).any():
            raise ValueError(
                "env builds wrappers that act otherwise each time, as if they drew their weights: give them "
                "those that the policy learned with, or pass that environment itself"
            )
        return WrappedStack(process, first, lambda: (wrapped()[0], []), shared)
