"""Score a policy exactly where that is possible, and otherwise by simulation."""

import dataclasses

from oracle.errors import NoTable, TooLarge
from oracle.law.limits import free_memory
from oracle.law.matrices import ANY_MACHINES_MEMORY
from oracle.scoring.counting import Effort
from oracle.scoring.evaluation import Score, exact_score
from oracle.scoring.policies.actor import Actor
from oracle.scoring.simulation import SimulatedScore, simulated_score
from oracle.scoring.yardstick import yardstick_of

AnyScore = Score | SimulatedScore


def best_score(actor: Actor, *, on_any_machine: bool = False, effort: Effort = Effort()) -> AnyScore:  # noqa: B008
    """Exact where it can be. Otherwise simulated, with a note if the policy is the cause.

    Args:
        on_any_machine: Be exact only where every machine would, and not wherever this one's memory allows.
    """
    # One policy's chain has at most about half of all actions' moves.
    memory = max(ANY_MACHINES_MEMORY, 0 if on_any_machine else 2 * free_memory())
    notes = []
    try:
        if actor.process.is_exactly_scorable(memory):
            return exact_score(actor)
    except NoTable as error:
        notes.append(f"simulated, because {error.cause}")
    except TooLarge:
        pass
    score = simulated_score(actor, lambda network: yardstick_of(network, on_any_machine), effort)
    return dataclasses.replace(score, notes=(*notes, *score.notes))
