"""The structure that was found, in words."""

import dataclasses

from gossip_env import Network
from gossip_env.models.definition import Definition
from gossip_env.network.parameters import describe
from oracle.structure.findings import DOWN, UP, Scope, Subject, Verdict

TITLES = {UP: "Holds", DOWN: "Holds", 0: "Holds only vacuously", None: "Fails"}


def report(definitions: list[Definition], verdicts: dict[Subject, Verdict], scope: Scope) -> str:
    """A heading, and a sentence for each claim."""
    checked, states, tie = scope
    count = f"Checked all {states:,} states."
    if checked < states:
        count = f"Checked {checked:,} of {states:,} states: a cap may distort {states - checked:,}."
    lines = [
        f"The structure of {_whose(definitions)}.",
        f"{count} Values within {tie:.1g} are tied.",
        "In each claim, the other variables are fixed.",
    ]
    if len(definitions) > 1:
        lines.append("What holds in all of these models is evidence, and no proof.")
    tried = {name for subject in verdicts for name in subject}
    untried = [name for one in definitions for name in (*one.actions, *one.variables) if name not in tried]
    if untried:
        lines.append(f"Not tried, as some models lack them: {', '.join(dict.fromkeys(untried))}.")
    sections: dict[str, list[str]] = {title: [] for title in TITLES.values()}
    for subject, verdict in verdicts.items():
        sections[TITLES[verdict.direction]].append(f"  {sentence(subject, verdict)}.")
    for title, sentences in sections.items():
        if sentences:
            lines += [f"{title}:", *sentences]
    return "\n".join(lines)


def sentence(subject: Subject, verdict: Verdict) -> str:
    """One claim and what became of it. One that fails takes two more lines, for its counterexamples."""
    action, variable = subject
    direction = verdict.direction
    if direction is None:
        claim = "U is not monotone" if action is None else f"{action} has no threshold"
        each_has_one = set(verdict.failing(UP)).isdisjoint(verdict.failing(DOWN))
        claim += (
            f" in {variable} with one direction for all the models" if each_has_one else f" in {variable}"
        )
        return f"{claim}:\n    {_failure(verdict, UP)};\n    {_failure(verdict, DOWN)}"
    if direction == 0:
        claim = "U is monotone" if action is None else f"{action} has a threshold"
        return f"{claim} in {variable}, as {vacuity(verdict)}"
    if action is None:
        claim = f"U is {'nondecreasing' if direction == UP else 'nonincreasing'} in {variable}"
    else:
        claim = (
            f"{action} is optimal when {variable} is at {'least' if direction == UP else 'most'} a threshold"
        )
    vacuous = verdict.vacuities.total()
    return f"{claim} (vacuously in {vacuous:,} of the models)" if vacuous else claim


def vacuity(verdict: Verdict) -> str:
    """Why a claim is vacuous in all the models."""
    reasons = verdict.vacuities
    if len(reasons) == 1:
        return next(iter(reasons))
    return ", and ".join(f"in {count:,} of the models {reason}" for reason, count in reasons.items())


def _failure(verdict: Verdict, direction: int) -> str:
    """The smallest counterexample, and of several models the one that has it."""
    found = verdict.against(direction)
    if len(verdict.findings) == 1:
        return str(found)
    failing = verdict.failing(direction)
    way = "upward" if direction == UP else "downward"
    return f"{way} it fails in {len(failing):,} of the models, as in model {failing[0]}, where {found}"


def _whose(definitions: list[Definition]) -> str:
    if len(definitions) > 1:
        return f"{len(definitions):,} models"
    model = definitions[0].model
    if isinstance(model, Network):
        return f"the network with {describe(model)}"
    return repr(model) if dataclasses.is_dataclass(model) else definitions[0].name
