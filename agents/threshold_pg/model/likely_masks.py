"""What is likely to be allowed in states whose masks are not given, judging by the masks that were seen.

An actor learns nothing of an action where it is forbidden, and may well prefer it there. A model would then
play action 0, and not the best of those that it allows.
"""

import numpy as np

from agents.threshold_pg.table.visits import distinct
from gossip_env.support.arrays import BoolArray, IntArray


def likely_masks(states: IntArray, seen: IntArray, seen_masks: BoolArray) -> BoolArray:
    """Masks (n, actions) for states (n, width), from those of the `seen` states.

    An action is forbidden in a state that agrees with one where it was, in the variables that decide that.
    """
    masks = np.ones((len(states), seen_masks.shape[1]), dtype=bool)
    for action in np.flatnonzero(~seen_masks.all(axis=0)):
        allowed = seen_masks[:, action]
        columns = _deciding_columns(seen, allowed)
        _, group = distinct(np.vstack([states, seen[~allowed]])[:, columns])
        masks[:, action] = ~np.isin(group[: len(states)], group[len(states) :])
    masks[:, 0] = True
    return masks


def _deciding_columns(seen: IntArray, allowed: BoolArray) -> list[int]:
    """Columns that tell `allowed` in all the seen states. Those with the most values are dropped first."""
    columns = sorted(range(seen.shape[1]), key=lambda column: -len(np.unique(seen[:, column])))
    for column in columns.copy():
        rest = [other for other in columns if other != column]
        if rest:
            _, group = distinct(seen[:, rest])
            if not np.isin(group[allowed], group[~allowed]).any():
                columns = rest
    return columns
