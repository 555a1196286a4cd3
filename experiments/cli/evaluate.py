"""`gossip evaluate`."""

import sys
import warnings
from contextlib import redirect_stdout
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli.options import ChosenNetwork, Json, Seed, Settings, parse_settings
from experiments.cli.output import describe, print_json

KINDS = "optimal, a baseline's name, a saved agent, a Stable-Baselines3 zip, a policy CSV, or module:function"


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
    steps: Annotated[
        int, typer.Option(min=1, help="The slots to simulate, if no exact score is possible.")
    ] = 256_000,
    seed: Seed = 0,
    settings: Settings = None,
    as_json: Json = False,
) -> None:
    """Score a policy against the optimum. A saved agent brings its own network unless you give one."""
    import oracle
    from experiments.cli.scores import best_score, print_diagnosis, print_score, score_fields
    from oracle.law.matrices import is_exactly_scorable
    from oracle.policies.forms import uses_predict

    with redirect_stdout(sys.stderr):  # A user's code may print.
        network, loaded = _open_policy(policy, chosen, parse_settings(settings), trust_pickle)
        if diagnose and not is_exactly_scorable(network):
            raise ValueError("--diagnose needs an exact score, and this network is too large for one")
        score = best_score(network, loaded, not stochastic, steps=steps, seed=seed)
        diagnosis = oracle.diagnose(network, loaded, deterministic=not stochastic) if diagnose else None

    details = {name: getattr(loaded, name) for name in ("theta_s", "theta_t") if hasattr(loaded, name)}
    if uses_predict(loaded):
        details["deterministic"] = not stochastic
    if as_json:
        extra = {"diagnosis": diagnosis} if diagnosis else {}
        print_json({"policy": policy, "network": network, **details, **score_fields(score), **extra})
        return
    label = ", ".join([policy, *(f"{name}={value}" for name, value in details.items())])
    print_score({"network": describe(network), "policy": label}, score)
    if diagnosis:
        print_diagnosis(network, diagnosis)


def _open_policy(
    name: str, chosen: ChosenNetwork, settings: dict[str, Any], trusted: bool
) -> tuple[Any, Any]:
    """The network, and the policy that the argument stands for."""
    import oracle
    from agents.registry import BASELINES, LEARNERS, agent_class, check_settings, load
    from experiments.files.policy_csv import read_policy
    from experiments.files.sb3_zip import is_sb3_zip, load_sb3_zip
    from experiments.files.user_code import load_object
    from gossip_env.arguments import one_of

    path = Path(name)
    if name in BASELINES:
        check_settings(name, settings)
        return (network := chosen()), agent_class(name)(network, **settings)
    if settings:
        raise ValueError(f"--set is for a baseline's thresholds, and {name} is no baseline")
    if name == "optimal":
        return (network := chosen()), oracle.solve(network)
    if not path.exists():
        if ":" in name:
            return chosen(), _explaining_failures(name, load_object(name))
        if name in LEARNERS:
            raise ValueError(
                f"{name} must learn first: run `gossip train {name}`, then evaluate the saved file"
            )
        if path.suffix or len(path.parts) > 1:
            raise ValueError(f"there is no file {name}")
        one_of("policy", name, ["optimal", *BASELINES])
    if is_sb3_zip(path):
        return chosen(), load_sb3_zip(path, trusted)
    if path.suffix.lower() in (".npz", ".zip") or _holds_arrays(path):
        agent = load(path)
        if agent.network is None:
            warnings.warn(
                f"{name} does not record its network: check that the one shown is meant", stacklevel=1
            )
        return chosen(agent.network), agent
    return (network := chosen()), read_policy(path, network)


def _explaining_failures(name: str, policy: Any) -> Any:
    """A user's function may raise anything. Most often it was written for a single state."""
    if not callable(policy) or hasattr(policy, "predict"):
        return policy

    def guarded(states: Any) -> Any:
        try:
            return policy(states)
        except Exception as error:
            given = f"an array of states of shape {states.shape}"
            raise ValueError(f"{name} failed on {given}: {type(error).__name__}: {error}") from error

    return guarded


def _holds_arrays(path: Path) -> bool:
    with path.open("rb") as file:
        return b"header.npy" in file.read(64)
