"""Monte Carlo policy evaluation, for policies with a memory and for networks that are too large to solve.

`counting` estimates the cost. This module chooses the yardstick, and adds the gaps and the notes.
"""

import warnings
from collections.abc import Callable
from dataclasses import replace
from typing import Any

from gossip_env import Model, Network, SharedChannels
from gossip_env.network.parameters import is_limited, with_full_feedback
from gossip_env.support.arguments import real, whole
from oracle.errors import Caveat, Unsettled
from oracle.scoring.bracket import under_the_bound
from oracle.scoring.counting import LANES, Effort, lengths_for, settled_score
from oracle.scoring.game import game_notes
from oracle.scoring.gaps import relative_gap
from oracle.scoring.long_run_checks import first_episode_note, late_play_note
from oracle.scoring.policies.actor import Actor
from oracle.scoring.policies.adapting import admit
from oracle.scoring.policies.forms import Policy
from oracle.scoring.simulated_score import SimulatedScore
from oracle.scoring.yardstick import Yardstick, exact_yardstick, yardstick_of

__all__ = ["SimulatedScore", "simulate", "simulated_score"]  # Pickles name the class by this module.


def simulate(
    network: Network | Model | SharedChannels,
    policy: Policy,
    steps: int | None = None,
    *,
    lanes: int = LANES,
    warm_up: int | None = None,
    seed: int = 0,
    deterministic: bool = True,
    regret: bool | None = None,
    confidence: float = 0.95,
    env: Any = None,
) -> SimulatedScore:
    """Estimate the average cost of any policy that `evaluate` takes, or of one without a table.

    Args:
        steps: The slots to count, over all lanes. By default 256,000, or fewer for over 20 users on shared
            channels. Lanes start at all zeros and are never reset.
        warm_up: The slots that each lane plays first, uncounted. By default 1,000, and more while the
            cost drifts, in up to four further rounds. One that still drifts earns a note and a warning.
            Both defaults grow, up to twentyfold, if the network's slowest chance is under 0.05. A score
            that still saw too few of those events earns a note and a warning too.
        regret: Whether to use a yardstick, which gives gaps and a far narrower interval: the exact solution,
            or past its reach a plan and a lower bound. False gives the plain mean cost. True insists on the
            first.
        env: As for `evaluate`. Its episodes end for its wrappers and the policy, while the network runs on.
            With limited feedback they never end, so that no memory is wiped.
    """
    effort = Effort(
        steps=None if steps is None else whole("steps", steps, 1),
        lanes=whole("lanes", lanes, 2),
        seed=whole("seed", seed),
        confidence=real("confidence", confidence, 0.5, 0.999999),
    )
    if warm_up is not None:
        effort = effort._replace(warm_up=whole("warm_up", warm_up), rounds=1)
    actor = admit(network, policy, deterministic, env)
    if regret is None:
        return simulated_score(actor, yardstick_of, effort)
    return simulated_score(actor, exact_yardstick if regret else lambda _: Yardstick(), effort)


def simulated_score(
    actor: Actor, yardstick_for: Callable[[Network], Yardstick], effort: Effort
) -> SimulatedScore:
    """Simulate an adapted policy, with notes on all that may mislead.

    Args:
        yardstick_for: Gives a network's yardstick. It is asked about the feedback that the policy really has.
    """
    # First, so that a policy of the wrong form is refused without a wait.
    with actor.running(effort.seed, effort.lanes):
        steps, warm_up = lengths_for(actor.network, effort)
        slots = steps // effort.lanes + 1
        leak = actor.stack.hidden_ages_shown(warm_up + slots)
        score, yardstick = _score_as_seen(actor, yardstick_for, effort, leak)
        if not leak and score.warm_up > warm_up:  # It has played in slots that were not checked.
            leak = actor.stack.hidden_ages_shown(score.warm_up + slots)
            if leak:
                with actor.afresh():
                    score, yardstick = _score_as_seen(actor, yardstick_for, effort, leak)

    caveats = []
    if leak:
        caveats.append(f"scored as with full feedback, not feedback={actor.network.feedback!r}: {leak}")
    if rests_on_resets := late_play_note(actor, score.interval, score.warm_up + slots):
        caveats.append(rests_on_resets)
    if starts_otherwise := first_episode_note(actor, score.interval):
        caveats.append(starts_otherwise)
    for caveat in caveats:
        warnings.warn(caveat, Caveat, stacklevel=3)
    notes = (*caveats, *game_notes(actor, score.interval), *score.notes)
    return _against(replace(score, notes=notes), yardstick)


def _score_as_seen(
    actor: Actor, yardstick_for: Callable[[Network], Yardstick], effort: Effort, leak: str | None
) -> tuple[SimulatedScore, Yardstick]:
    """A policy to which the hidden ages leak has full feedback."""
    network = with_full_feedback(actor.network) if leak else actor.network
    yardstick = yardstick_for(network)
    return replace(
        settled_score(actor, yardstick, effort), feedback=network.feedback if is_limited(network) else "full"
    ), yardstick


def _against(score: SimulatedScore, yardstick: Yardstick) -> SimulatedScore:
    """The score with its yardstick's costs and gaps filled in."""
    if yardstick.solution:
        optimum = yardstick.solution.average_cost
        (least, most) = yardstick.solution.bounds
        gaps = relative_gap(score.interval[0], most), relative_gap(score.interval[1], least)
        return replace(
            score, optimal_cost=optimum, gap=relative_gap(score.average_cost, optimum), gap_interval=gaps
        )
    planned = yardstick.plan
    notes = (*score.notes, *yardstick.notes)
    if fault := under_the_bound(score.interval, yardstick.lower_bound):
        warnings.warn(fault, Unsettled, stacklevel=4)
        return replace(score, notes=(*notes, fault))
    if planned and score.interval[1] < planned.interval[0]:
        notes += (
            f"this policy beats the best known cost, {planned.average_cost:.4f}, beyond both intervals",
        )
        warnings.warn(notes[-1], stacklevel=4)
    return replace(
        score,
        best_known_cost=planned.average_cost if planned else None,
        lower_bound=yardstick.lower_bound,
        notes=notes,
    )
