"""The command `gossip evaluate`, which opens a policy of any kind and scores it against the optimum.

SB3 is Stable-Baselines3.
"""

import sys
import warnings
import zipfile
from collections.abc import Callable
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli.options import ChosenNetwork, Json, Seed
from experiments.cli.output import (
    heading,
    json_heading,
    print_json,
    require_picture,
    require_unshared,
    tell,
    write_picture,
)

KINDS = "optimal, planner, a baseline's name, a saved agent, an SB3 zip, a policy file, or module:function"


def evaluate(
    chosen: ChosenNetwork,
    policy: Annotated[str, typer.Argument(help=f"One of: {KINDS}.")],
    stochastic: Annotated[
        bool, typer.Option("--stochastic", help="Score an agent's stochastic policy.")
    ] = False,
    diagnose: Annotated[bool, typer.Option("--diagnose", help="Show where the policy goes wrong.")] = False,
    trust_pickle: Annotated[
        bool, typer.Option("--trust-pickle", help="Open a Stable-Baselines3 zip, which can run any code.")
    ] = False,
    env: Annotated[
        str | None,
        typer.Option(metavar="MODULE:FUNCTION", help="Wraps an environment as the policy's was wrapped."),
    ] = None,
    vec_normalize: Annotated[
        Path | None, typer.Option(help="Saved VecNormalize statistics, if they are not found beside the zip.")
    ] = None,
    steps: Annotated[
        int | None,
        typer.Option(
            min=1,
            help="The slots to simulate, if no exact score is possible. By default 256,000, or more if the "
            "network is slow.",
        ),
    ] = None,
    variable: Annotated[
        str | None, typer.Option(help="The array or sheet that holds the policy, in a file with several.")
    ] = None,
    first_action: Annotated[
        int | None, typer.Option(min=0, max=1, help="The number that stands for idling in a policy file.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw whom the policy serves, or on a model its actions, to this file."),
    ] = None,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Score a policy against the optimum. A saved agent brings its own network unless you give one."""
    from agents.registry import UNTRAINED, setting_names
    from experiments.cli.scores import print_diagnosis, print_score, score_fields
    from gossip_env import Network
    from gossip_env.network.parameters import require_full_feedback
    from oracle.errors import Caveat
    from oracle.law.limits import MANY_STATES, count_text, rough_state_count
    from oracle.law.matrices import is_exactly_scorable
    from oracle.scoring.best import best_score
    from oracle.scoring.counting import Effort
    from oracle.scoring.policies.adapting import admit
    from oracle.scoring.policies.forms import uses_predict
    from oracle.structure.diagnosis import diagnosis_of

    chosen, settings = chosen.apart_from_settings(setting_names(policy) if policy in UNTRAINED else [])

    def announced(otherwise: Any = None) -> Any:
        """The chosen network, checked against the flags. The user is told if it is large."""
        network = chosen(otherwise)
        if plot or diagnose:
            require_unshared(network, "--plot" if plot else "--diagnose")
        if not isinstance(network, Network):  # A model's size is known only once it is listed.
            return network
        if diagnose:
            require_full_feedback(network, "--diagnose")
        if diagnose and not is_exactly_scorable(network):
            raise ValueError("--diagnose needs an exact score, and this network is too large for one")
        if (states := rough_state_count(network)) > MANY_STATES:
            tell(f"the network has {count_text(states)} states")
        return network

    require_picture(plot)
    warnings.simplefilter("ignore", Caveat)  # The score's own note says it.
    with redirect_stdout(sys.stderr):  # A user's code may print.
        reading = {"variable": variable, "first_action": first_action}
        network, loaded = _open_policy(policy, announced, settings, trust_pickle, reading)
        wrap = _open_env(policy, loaded, network, env, vec_normalize, trust_pickle)
        actor = admit(network, loaded, not stochastic, wrap)
        score = best_score(actor, effort=Effort(steps, seed=seed))
        diagnosis = diagnosis_of(actor) if diagnose else None
        if plot:
            write_picture(plot, _picture(actor, seed))

    details = {
        name: getattr(loaded, name)
        for name in ("theta_s", "theta_t")
        if getattr(loaded, name, None) is not None
    }
    if uses_predict(loaded):
        details["deterministic"] = not stochastic
    if as_json:
        extra = {"diagnosis": diagnosis} if diagnosis else {}
        print_json({"policy": policy, **json_heading(network), **details, **score_fields(score), **extra})
        return
    words = [
        f"{name}={round(value, 6) if isinstance(value, float) else value}" for name, value in details.items()
    ]
    label = ", ".join([policy, *words])
    print_score({**heading(network), "policy": label}, score)
    if diagnosis:
        print_diagnosis(diagnosis)


def _picture(actor: Any, seed: int) -> Any:
    """Whom the policy serves in a network, or its likeliest action in each state of a model."""
    from experiments.figures.network import plot_actor
    from experiments.figures.policy import plot_policy_slices
    from gossip_env import Network
    from oracle.scoring.tabulation import memoryless_table

    if isinstance(actor.network, Network):
        return plot_actor(actor, seed)
    actions = memoryless_table(actor).likeliest()  # Through its wrappers.
    return plot_policy_slices(actor.network, lambda states: actions[actor.process.positions_of(states)])


def _open_policy(
    name: str, chosen: Callable[..., Any], settings: dict[str, Any], trusted: bool, reading: dict[str, Any]
) -> tuple[Any, Any]:
    """The network, and the policy that the argument `name` stands for.

    Args:
        chosen: Returns the network that the flags choose, given any that a saved agent brings.
        settings: A baseline's, from --set.
        trusted: Whether pickles may be opened.
        reading: Keyword arguments of `read_policy`.
    """
    import oracle
    from agents.registry import LEARNERS, UNTRAINED, agent_class, check_settings, load
    from agents.shared.model_task import ModelTask
    from experiments.agent_fit import require_fit
    from experiments.files.policy_file import read_policy
    from experiments.files.sb3_zip import is_sb3_zip, load_sb3_zip
    from experiments.files.user_code import load_object
    from gossip_env import Network
    from gossip_env.support.arguments import one_of

    path = Path(name)
    is_table = (
        name not in ("optimal", *UNTRAINED) and path.exists() and not (is_sb3_zip(path) or _is_agent(path))
    )
    if not is_table and set(reading.values()) != {None}:
        raise ValueError(
            f"--variable and --first-action are for a policy's table or array, and {name} is none"
        )
    if name in UNTRAINED:
        check_settings(name, settings)
        network = chosen()
        require_fit([name], network)
        return network, agent_class(name)(network, **settings)
    if settings:
        raise ValueError(f"--set is for a baseline's thresholds, and {name} is no baseline")
    if name == "optimal":
        network = chosen()
        return network, oracle.solve(network)
    if not path.exists():
        if ":" in name:
            return chosen(), load_object(name)
        if name in LEARNERS:
            raise ValueError(
                f"{name} must learn first: run `gossip train {name}`, then evaluate the saved file"
            )
        if path.suffix or len(path.parts) > 1:
            raise ValueError(f"there is no file {name}")
        one_of("policy", name, ["optimal", *UNTRAINED])  # It raises, and lists the known names.
    if is_sb3_zip(path):
        return chosen(), load_sb3_zip(path, trusted)
    if not is_table:
        agent = load(path)
        network = chosen(agent.network)
        if isinstance(agent._task, ModelTask) and isinstance(network, Network):
            model = agent._task.name or f"with {agent._task.text()}"
            raise ValueError(f"{name} learned on the model {model}, which it does not hold: give --model")
        if agent.network is None:
            kind = "network" if isinstance(network, Network) else "model's fields"
            warnings.warn(
                f"{name} does not record its {kind}: check that the one shown is meant", stacklevel=1
            )
        return network, agent
    network = chosen()
    return network, read_policy(path, network, **reading)


def _open_env(
    name: str, policy: Any, network: Any, maker: str | None, statistics: Path | None, trusted: bool
) -> Any:
    """The wrappers to score the policy through, in a form that `oracle.evaluate` takes as `env`, or None.

    Args:
        maker: The `module:function` of --env.
        statistics: The file of --vec-normalize. By default it is looked for beside an SB3 zip.
    """
    from experiments.files.sb3_statistics import statistics_beside, with_statistics
    from experiments.files.user_code import load_object
    from gossip_env import Network
    from gossip_env.introspection.layers import highest_ages

    env = None if maker is None else load_object(maker)
    if hasattr(policy, "get_vec_normalize_env") and Path(name).is_file():
        statistics = statistics or statistics_beside(Path(name), policy, network, env)
        highest = highest_ages(policy.observation_space) if isinstance(network, Network) else None
        if env is None and highest is not None and network.v_max < highest.min() < float("inf"):
            warnings.warn(
                f"{name} was built for another network, with v_max={highest.min():g}, and is scored on one "
                f"with v_max={network.v_max}: name its own with --scenario or --config",
                stacklevel=1,
            )
    return env if statistics is None else with_statistics(statistics, env, network, trusted)


def _is_agent(path: Path) -> bool:
    """Whether it is a saved agent, or else a damaged archive, which is most likely one."""
    try:
        with zipfile.ZipFile(path) as archive:
            return "header.npy" in archive.namelist()
    except (OSError, zipfile.BadZipFile):
        return path.suffix.lower() in (".npz", ".zip")
