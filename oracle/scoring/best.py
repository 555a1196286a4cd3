"""The best score that a policy and a network allow."""

import dataclasses
from typing import Any

from gossip_env import Network
from oracle.errors import NoTable, TooLarge
from oracle.law.limits import free_memory
from oracle.law.matrices import ANY_MACHINES_MEMORY, is_exactly_scorable
from oracle.policies.door import at_home
from oracle.policies.forms import Policy
from oracle.scoring.evaluation import Score, evaluate
from oracle.scoring.simulation import Effort, SimulatedScore, measure
from oracle.scoring.yardstick import yardstick_of

AnyScore = Score | SimulatedScore


def best_score(
    network: Network,
    policy: Policy,
    *,
    deterministic: bool = True,
    env: Any = None,
    on_any_machine: bool = False,
    effort: Effort = Effort(),  # noqa: B008
) -> AnyScore:
    """Exact where it can be. Otherwise simulated, with a note if the policy is the cause.

    Args:
        on_any_machine: Be exact only where every machine would, and not wherever this one's memory allows.
    """
    # One policy's chain has at most about half of all actions' moves.
    memory, notes = max(ANY_MACHINES_MEMORY, 0 if on_any_machine else 2 * free_memory()), []
    try:
        if is_exactly_scorable(network, memory):
            return evaluate(network, policy, deterministic=deterministic, env=env)
    except NoTable as error:
        notes.append(f"simulated, because {error.cause}")
    except TooLarge:
        pass
    with at_home(network, policy, deterministic, env, effort.seed) as actor:
        score = measure(actor, yardstick_of(network, on_any_machine), effort)
    return dataclasses.replace(score, notes=(*notes, *score.notes))
