"""The agents by the names that the command line and suite files use, their settings, and `load`.

The tables map each name to a class of the package `agents`, which is imported only when it is asked for.
"""

import dataclasses
from typing import TYPE_CHECKING, Any

import numpy as np

import agents
import oracle
from agents.shared.channels_task import ChannelsTask
from agents.shared.hints import hints_from, require_threshold_pairs
from agents.shared.storage import Arrays, read_agent
from agents.shared.task import AnyTask, Task, saved_task, task_of
from gossip_env import SharedChannels
from gossip_env.network.parameters import FEEDBACKS, is_limited
from gossip_env.support.arguments import one_of, real, whole
from gossip_env.support.atomic import PathLike

if TYPE_CHECKING:
    from agents.shared.learner import Learner

LEARNERS = {
    "threshold-pg": "ThresholdPG",
    "softmax-pg": "SoftmaxPG",
    "q-learning": "QLearning",
    "ppo": "PPO",
    "gnn-ppo": "GraphPPO",
    "shared-ppo": "SharedPPO",
    "frames-ppo": "FramesPPO",
    "recurrent-ppo": "RecurrentPPO",
    "belief-ppo": "BeliefPPO",
    "dqn": "DQN",
    "plug-in": "PlugIn",
}
PAPERS_BASELINES = {
    "sample-transmit": "SampleTransmit",
    "sample-transmit-threshold": "SampleTransmitThreshold",
    "round-robin": "RoundRobin",
    "round-robin-threshold": "RoundRobinThreshold",
    "random": "Random",
}
INDEX_POLICIES = {"max-weight": "MaxWeight", "whittle": "Whittle", "reach": "Reach"}
BASELINES = PAPERS_BASELINES | INDEX_POLICIES
PLANNER = "planner"
UNTRAINED = (*BASELINES, PLANNER)
PLUG_IN = "plug-in"
PLUG_IN_IF_LIMITED = "threshold-pg"  # With limited feedback, this name runs plug-in too.
MODEL_BASED = (PLUG_IN,)
MODEL_BASED_IF_LIMITED = (PLUG_IN_IF_LIMITED, "belief-ppo")
HINTS = ("symmetric", "graph", "feedback", "thresholds")
LANES = 8  # What the learners were tuned with.


def agent_class(name: str) -> Any:
    """The class of the learner or the baseline with this name. For "planner" it is `oracle.plan`."""
    if one_of("agent", name, [*LEARNERS, *UNTRAINED]) == PLANNER:
        return oracle.plan
    return getattr(agents, (LEARNERS | BASELINES)[name])


def takes_models(name: str) -> bool:
    """Whether the agent with this name works on any `Model`, and not only on a `Network`."""
    return bool(getattr(agent_class(name), "takes_models", False))


def takes_channels(name: str) -> bool:
    """Whether the agent with this name works on `SharedChannels`."""
    return name == PLANNER or bool(agent_class(name).takes_channels)


def require_takes_channels(names: list[str], model: str) -> None:
    """Refuse those of these agents that cannot share out channels. `model` names those, for the message."""
    if refused := [name for name in dict.fromkeys(names) if not takes_channels(name)]:
        fitting = filter(takes_channels, [*LEARNERS, *UNTRAINED])
        which = "" if model == SharedChannels.__name__ else f", such as {model}"
        raise ValueError(
            f"{', '.join(refused)} cannot run on shared channels{which}. These can: {', '.join(fitting)}"
        )


def require_takes_models(names: list[str], model: str) -> None:
    """Refuse those of these agents that take only a network. `model` names the model, for the message."""
    if refused := [name for name in dict.fromkeys(names) if not takes_models(name)]:
        fitting = filter(takes_models, [*LEARNERS, *UNTRAINED])
        raise ValueError(
            f"{', '.join(refused)} can run only on a network, and not on the model {model}. "
            f"These take a model: {', '.join(fitting)}"
        )


def default_settings(name: str) -> dict[str, Any]:
    """A learner's default settings. Any that it has for limited feedback are nested under their own key."""
    learner = agent_class(name)
    settings = dataclasses.asdict(learner._defaults)
    if hasattr(learner, "_limited_defaults"):
        settings["with limited feedback"] = dataclasses.asdict(learner._limited_defaults)
    return settings


def stands_for_plug_in(name: str, network: object) -> bool:
    """Whether this agent runs plug-in on this network, although it has another name."""
    return name == PLUG_IN_IF_LIMITED and is_limited(network)


def setting_names(name: str) -> list[str]:
    """The names of the hints and settings that this agent takes."""
    if name in LEARNERS:
        return [*HINTS, *dataclasses.asdict(agent_class(name)._defaults)]
    if name == "reach":
        return ["theta_s", "theta_t", "gamma"]
    return ["theta_s", "theta_t"] if name.endswith("-threshold") or name in INDEX_POLICIES else []


def check_settings(name: str, settings: dict[str, Any]) -> None:
    """Raise what building the agent with these settings would, without the work."""
    for key in settings:
        one_of(f"{name} setting", key, setting_names(name))
    if name in LEARNERS:
        Task(1, 1, settings.get("symmetric", False))  # Building it checks the hint.
        one_of("feedback", settings.get("feedback", "full"), FEEDBACKS)
        if settings.get("thresholds") not in (None, False):
            require_threshold_pairs("thresholds", settings["thresholds"])
        agent_class(name)._checked_settings({key: settings[key] for key in settings if key not in HINTS})
    else:
        for key, value in settings.items():
            if key == "gamma":
                real(key, value, 0, 1)
            elif key == "theta_t" and name in INDEX_POLICIES:
                real(key, value)
            else:
                whole(key, value)


def load(path: PathLike, env: Any = None) -> "Learner[Any]":
    """Open a saved agent. Nothing in the file is run.

    Args:
        env: An environment with the same spaces, variables and actions, if the agent is to learn further.
    """
    header, arrays = read_agent(path)
    task = None if env is None else task_of(env, symmetric=False)
    try:
        saved = saved_task(header)
        _require_numbers(arrays)
        if isinstance(task, ChannelsTask):
            task = hints_from(env, task).task
        if task is None or _are_alike(task, saved):
            learner: type[Learner[Any]] = agent_class(one_of("agent", header["agent"], LEARNERS))
            return learner._from_saved(header, arrays, env)
    except (AttributeError, LookupError, RuntimeError, TypeError, ValueError) as error:
        raise ValueError(f"{path} is a damaged agent file: {type(error).__name__}: {error}") from error
    raise ValueError(f"{path} was trained with {saved.text()}, but env has {task.text()}")


def _require_numbers(arrays: Arrays) -> None:
    """Refuse NaN and infinity, as an argmax over them would pass for a policy.

    Only the cap guard's lowest cost so far may be infinite, which it is before its first long batch.
    """
    for name, array in arrays.items():
        if array.dtype.kind != "f":
            continue
        if np.isnan(array).any() or (np.isinf(array).any() and name != "guard.costs"):
            raise ValueError(f"{name} holds NaN or infinity")


def _are_alike(task: AnyTask, other: AnyTask) -> bool:
    """Whether they have the same spaces, and the same names where both have any. `other` is the saved one.

    Users that it has learned to be alike must be so.
    """
    if isinstance(other, ChannelsTask) and other.kind_of not in ((), getattr(task, "kind_of", None)):
        return False
    names = {one.names for one in (task, other) if all(one.names)}
    return type(task) is type(other) and task.spaces() == other.spaces() and len(names) < 2
