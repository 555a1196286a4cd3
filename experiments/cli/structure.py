"""What `gossip solve --structure` prints of a `Structure`, as text or for JSON."""

from typing import Any

import numpy as np

from experiments.cli.output import print_table
from gossip_env import Model, Network
from oracle import Structure

SHOWN_VALUES = 16  # The columns of a table of thresholds. More would not fit a terminal.
MOST_AXES = 2  # Of a table in JSON. With more it could have millions of entries.


def print_structure(model: Network | Model, found: Structure) -> None:
    """The claims in words, and for a model of one or two variables the thresholds' values."""
    print(f"\n{found}")
    if len(model.variables) > 2:
        return
    for (action, variable), direction in found.thresholds.items():
        if not direction or action == model.actions[0]:
            continue
        rule = f"{action} when {variable} {'>=' if direction > 0 else '<='}"
        table = found.table(action, variable)
        others = [name for name in model.variables if name != variable]
        if not others:
            print(f"\n{rule} {_cell(float(table))}")
            continue
        shown = model.variables[others[0]][:SHOWN_VALUES]
        rows = [[others[0], *map(str, shown)], [variable, *(_cell(table[value]) for value in shown)]]
        print_table(f"{rule} this (-: never; ?: not allowed, or the cap decides)", rows)


def structure_json(model: Network | Model, found: Structure) -> dict[str, Any]:
    """`Structure`'s attributes. Those with pairs for keys become lists of objects."""
    has_tables = len(model.variables) - 1 <= MOST_AXES
    thresholds = [
        {
            "action": action,
            "variable": variable,
            "direction": direction,
            "table": found.table(action, variable) if has_tables else None,
        }
        for (action, variable), direction in found.thresholds.items()
    ]
    vacuous = [
        {"action": action, "variable": variable, "reason": reason}
        for (action, variable), reason in found.vacuous.items()
    ]
    examples = [
        found.counterexample(action, variable, direction)
        for action in (*model.actions, None)
        for variable in model.variables
        if found.counterexample(action, variable)
        for direction in (1, -1)
    ]
    fields = "action", "variable", "direction", "states"
    return {
        "variables": list(model.variables),
        "checked": found.checked,
        "state_count": found.state_count,
        "tie": found.tie,
        "thresholds": thresholds,
        "monotone": found.monotone,
        "vacuous": vacuous,
        "counterexamples": [{name: getattr(example, name) for name in fields} for example in examples],
        "text": str(found),
    }


def _cell(threshold: float) -> str:
    return "-" if np.isinf(threshold) else "?" if np.isnan(threshold) else f"{threshold:.0f}"
