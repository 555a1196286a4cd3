"""The schedule of updates for learners, such as ThresholdPG, that fit anew to all their experience.

Each slot adds less information than the last, so updates are spaced about evenly on a logarithmic scale.
"""

from itertools import count

# From `FIRST_UPDATE` on, updates come at these numbers of slots, times any power of 10. They are round, so
# that a round checkpoint scores an agent that has just been updated.
UPDATES_PER_DECADE = (100, 140, 200, 300, 400, 500, 700)
FIRST_UPDATE = 500  # Fewer slots are too few to fit.


def next_update(steps: int) -> int:
    """The number of slots at which the first update after `steps` is due. Both count all lanes' slots."""
    marks = (mark * 10**decade for decade in count() for mark in UPDATES_PER_DECADE)
    return int(next(mark for mark in marks if mark > steps and mark >= FIRST_UPDATE))
