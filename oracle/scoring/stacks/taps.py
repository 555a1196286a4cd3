"""Watch what each layer of a stack returns from its `step`: rewards, and ends of episodes.

A *tap* takes the place of a layer's `step` and calls it. So every slot that is played through the stack, for
whatever purpose, also shows whether a layer changes the rewards that it is handed.
"""

from collections import defaultdict
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from gossip_env.introspection.layers import held_by, is_sb3, layers, runs_users_code
from gossip_env.support.rewards import is_rising_linear

MOST_RECORDS = 20_000  # For each layer. Ages are whole numbers, so few steps differ.
MEANT = "shapes_rewards"  # The attribute by which a wrapper says that it changes the rewards on purpose.


class Place(NamedTuple):
    """A layer's place, which is the same in all instances of a stack. `position` counts from outside."""

    position: int
    name: str
    is_simulator: bool


class RewardLedger:
    """For each layer with a user's code, the distinct steps that it has made in any instance of the stack.

    A step is recorded as (reward received from below, number of steps made below, reward returned).
    """

    def __init__(self) -> None:
        self.records: dict[Place, set[tuple[float, int, float]]] = defaultdict(set)

    def shaping_layer(self) -> Place | None:
        """The outermost layer whose rewards are no rising linear function of those that it receives."""
        for place in sorted(place for place, records in self.records.items() if records):
            received, steps_below, returned = np.array(list(self.records[place])).T
            if not is_rising_linear(received, returned, steps_below):
                return place
        return None


class Totals:
    """The number of steps so far, and the sum of their rewards: a number, or one for each lane."""

    def __init__(self) -> None:
        self.steps = 0
        self.reward: Any = 0.0

    def add(self, reward: Any) -> None:
        self.steps += 1
        self.reward = self.reward + reward


class Ends:
    """The ends of episodes in one instance of a stack.

    Attributes:
        seen: Whether some layer has reported one since this was last cleared.
        hidden: Whether each layer's ends are kept from the layer above it, so that nothing is ever reset.
    """

    def __init__(self) -> None:
        self.seen = False
        self.hidden = False


class Tap:
    """Stands in for one layer's `step`.

    Attributes:
        totals: Of all that the layer has returned.
        listeners: The `Totals` of the layers above it, which count what they receive in their present step.
    """

    def __init__(self, step: Callable[..., Any], ends: Ends) -> None:
        self._step = step
        self._ends = ends
        self.totals = Totals()
        self.listeners: list[Totals] = [self.totals]
        self._received: list[Totals] = []
        self._records: set[tuple[float, int, float]] | None = None

    def record_into(self, records: set[tuple[float, int, float]], below: list[list[Totals]]) -> None:
        """From now on, note each step. `below` holds the listeners of each layer that this one holds."""
        self._records = records
        for listeners in below:
            self._received.append(Totals())
            listeners.append(self._received[-1])

    def __call__(self, *arguments: Any, **keywords: Any) -> tuple[Any, ...]:
        for received in self._received:
            received.steps = 0
            received.reward = 0.0
        observations, rewards, *ends, info = self._step(*arguments, **keywords)

        numbers = rewards if type(rewards) is float else np.asarray(rewards).astype(np.float64)
        for listener in self.listeners:
            listener.add(numbers)
        if self._records is not None and len(self._records) < MOST_RECORDS:
            self._record(self._records, numbers)
        for end in ends:
            if end is not False and np.asarray(end).any():
                self._ends.seen = True
        if self._ends.hidden:
            ends = [end & False for end in ends]
        return observations, rewards, *ends, info

    def _record(self, records: set[tuple[float, int, float]], returned: Any) -> None:
        first = self._received[0]
        if type(returned) is float and type(first.reward) is float:  # The usual case, without NumPy's delay.
            records.add((first.reward, first.steps, returned))
            return
        received = np.hstack([one.reward for one in self._received])
        steps = np.hstack([np.full(np.size(one.reward), one.steps) for one in self._received])
        if np.size(returned) == received.size:
            records.update(zip(received.tolist(), steps.tolist(), np.ravel(returned).tolist(), strict=True))


def tap_layers(env: Any, ends: Ends, ledger: RewardLedger) -> list[Tap]:
    """Put a tap on each layer of a stack whose simulators are controlled. Returns them in `layers`' order."""
    every = layers(env)
    # The libraries' layers pass rewards on, or normalise or clip them for a learner's sake.
    recorded = [runs_users_code(layer) and not getattr(layer, MEANT, False) for layer in every]
    taps = {}
    for layer in every:
        # Stable-Baselines3's layers call one another's `step_wait`.
        method = "step_wait" if is_sb3(layer) and layer is not env else "step"
        taps[id(layer)] = vars(layer)[method] = Tap(getattr(layer, method), ends)
    for position, layer in enumerate(every):
        if recorded[position]:
            below = [taps[id(inner)].listeners for inner in held_by(layer)]
            place = Place(position, type(layer).__name__, is_simulator=not below)
            taps[id(layer)].record_into(ledger.records[place], below or [layer._control.listeners])
    return list(taps.values())
