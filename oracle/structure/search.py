"""`find_structure`: the thresholds of a model's optimal policy, or those that several models share."""

import warnings
from collections.abc import Iterable, Mapping
from typing import Any

from gossip_env import Model, Network
from gossip_env.models.definition import Definition
from gossip_env.network.parameters import require_full_feedback
from gossip_env.support.progress import progress
from oracle.errors import CapWarning, NotConverged
from oracle.structure.best_actions import BestActions, best_actions
from oracle.structure.findings import Scope, Verdict, findings_of
from oracle.structure.result import Structure


def find_structure(model: Network | Model | Iterable[Network | Model]) -> Structure:
    """Try every action for a threshold in every variable, and U for monotonicity. `print` the result.

    With the other variables fixed, an action has an upward threshold in a variable if it is never the only
    best action at one value, and worse than the best at a higher one where it is allowed. States that a cap
    distorts are left out. It raises and warns as `solve` does.

    Args:
        model: A model, or a network with full feedback. Given several, it finds what holds in all, of the
            actions and variables that all have. That is evidence for a conjecture, and no proof.
    """
    is_list = isinstance(model, Iterable) and not isinstance(model, Model | str | Mapping)
    given: list[Any] = list(model) if is_list else [model]  # type: ignore[arg-type]
    is_several = len(given) > 1
    definitions = _definitions(given)
    findings = []
    capped = []
    checked = 0
    state_count = 0
    tie = 0.0
    with progress("finding the structure", len(given), shown=is_several) as advance:
        for position, definition in enumerate(definitions):
            try:
                best, warning = _solved(definition)
            except (ValueError, NotConverged) as error:
                if is_several:
                    error.add_note(f"This is model {position} of the list: {definition.model!r}")
                raise
            if warning:
                capped.append((position, warning))
            findings.append(findings_of(definition, best))
            checked += int(best.checked.sum())
            state_count += len(best.states)
            tie = max(tie, best.tie)
            advance()
    if capped:
        position, warning = capped[0]
        where = f"in {len(capped)} of {len(given)} models the cap is felt. In model {position}, "
        warnings.warn(where + warning if is_several else warning, CapWarning, stacklevel=2)
    verdicts = {
        subject: Verdict([one[subject] for one in findings])
        for subject in findings[0]
        if all(subject in one for one in findings)
    }
    return Structure(
        definitions, verdicts, Scope(checked, state_count, tie), best if len(given) == 1 else None
    )


def _definitions(models: list[Any]) -> list[Definition]:
    """All are checked before any is solved."""
    if not models:
        raise ValueError("find_structure needs at least one model, got an empty list")
    for model in models:
        if isinstance(model, Network):
            require_full_feedback(model, "find_structure")
    definitions = [Definition(model) for model in models]
    shared = list(definitions[0].variables)
    for position, definition in enumerate(definitions):
        if definition.variables.keys().isdisjoint(shared):
            raise ValueError(
                f"the models must share a variable: model {position} has {', '.join(definition.variables)}, "
                f"and those before it share {', '.join(shared)}"
            )
        shared = [name for name in shared if name in definition.variables]
    return definitions


def _solved(definition: Definition) -> tuple[BestActions, str | None]:
    """The best actions, and the text of any `CapWarning`, so that a list of models can earn just one."""
    with warnings.catch_warnings(record=True, action="always", category=CapWarning) as caught:
        best = best_actions(definition.model)
    of_the_cap = None
    for one in caught:
        if one.category is CapWarning:
            of_the_cap = str(one.message)
        else:
            warnings.warn_explicit(one.message, one.category, one.filename, one.lineno)
    return best, of_the_cap
