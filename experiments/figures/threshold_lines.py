"""Choose what a picture of one threshold shows, and read that threshold off each policy.

A *line* holds the states that differ in the threshold's variable alone. Each has its own threshold.
"""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from experiments.figures.slices import selected_by
from gossip_env import Model
from gossip_env.models.definition import Definition
from gossip_env.support.arguments import one_of
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from oracle.scoring.evaluation import likeliest_actions
from oracle.scoring.policies.forms import Policy
from oracle.structure.best_actions import BestActions, best_actions
from oracle.structure.findings import UP, Verdict, findings_of


class Reading(NamedTuple):
    """A policy on each of n lines, as two arrays of shape (n,).

    Attributes:
        thresholds: The first value, in the threshold's direction, at which it takes the action, or ±`inf`.
        is_broken: Whether it gives the action up again further on.
    """

    thresholds: FloatArray
    is_broken: BoolArray


class ThresholdLines(NamedTuple):
    """The n lines that are shown.

    Attributes:
        direction: That of the optimal policy's threshold. It is upward if there is none, or a vacuous one.
        others: Each other variable's value on each line, shape (n,), by its name.
        readings: Each policy's, by its name.
    """

    action: str
    variable: str
    direction: int
    others: dict[str, IntArray]
    readings: dict[str, Reading]


def threshold_lines(
    model: Model,
    policies: Mapping[str, Policy],
    action: str | None,
    variable: str | None,
    at: Mapping[str, Any],
) -> ThresholdLines:
    """The lines on which the action is allowed below the caps. The arguments are `plot_thresholds`'s."""
    definition = Definition(model)
    names = list(definition.variables)
    actions = definition.actions if action is None else [one_of("action", action, definition.actions)]
    variables = names if variable is None else [one_of("variable", variable, names)]
    claims = [(one, name) for one in actions for name in variables if name not in at]
    if not claims:
        raise ValueError(f"at must leave the threshold's own variable free, got {dict(at)}")
    best = best_actions(model)
    action, variable, direction = _most_telling(definition, best, claims)
    number = definition.actions.index(action)
    lines = best.lines[names.index(variable)]
    usable = best.allowed[:, number] & ~best.at_a_cap & selected_by(at, names, best.states)
    shown = lines.any(usable)
    if not shown.any():
        raise ValueError(
            f"there is nothing to draw: no state below the caps allows {action}, with at={dict(at)}"
        )

    readings = {}
    for name, policy in policies.items():
        chosen = likeliest_actions(model, policy)
        played = np.where(best.allowed[np.arange(len(chosen)), chosen], chosen, 0)
        acts = usable & (played == number)
        sides = acts & best.checked, usable & ~acts & best.checked
        breaks, _ = lines.switches(*sides[::direction])
        is_broken = np.isin(np.flatnonzero(shown), lines.line_of[breaks])
        readings[name] = Reading(lines.first(acts, direction)[shown], is_broken)
    names.remove(variable)
    others = dict(zip(names, lines.others[shown].T, strict=True))
    return ThresholdLines(action, variable, direction, others, readings)


def _most_telling(
    definition: Definition, best: BestActions, claims: list[tuple[str, str]]
) -> tuple[str, str, int]:
    """An action and a variable, with their direction. At best it is a hint of the model's that holds."""
    findings = findings_of(definition, best)
    directions = {claim: Verdict([findings[claim]]).direction for claim in claims}
    hints = getattr(definition.model, "thresholds", {}).items()

    def rank(claim: tuple[str, str]) -> tuple[bool, ...]:
        is_idle = claim[0] == definition.actions[0]
        return not directions[claim], claim not in hints, is_idle, directions[claim] != UP

    claim = min(claims, key=rank)
    return *claim, directions[claim] or UP
