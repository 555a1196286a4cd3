"""The critic of a network without a graph: `least_squares.py`, with what is known of the paper's slot.

For two receivers its prior model predicts Q as a share of V in the state that would follow without gossip.
"""

import numpy as np

from agents.shared.experience import Batch
from agents.shared.source_changes import SourceChanges
from agents.shared.storage import Arrays, nested, part
from agents.shared.task import SAMPLE, TRANSMIT, Task
from agents.threshold_pg.shared.discount import discount_after
from agents.threshold_pg.table.features import FeatureMap, TableFeatures, no_receiver
from agents.threshold_pg.table.least_squares import VALUE_SMOOTHING, LinearCritic, Priors, SparseSums, scaled
from agents.threshold_pg.table.splines import Matrix
from gossip_env.support.arrays import IntArray

DELIVERED = 0.7  # The prior model's probability that a transmission arrives. The fit corrects its error.
RESIDUAL_SMOOTHING = 2.5  # The prior model's residual is smoother than Q, and takes this much more smoothing.
FADING_SLOTS = 20_000  # From here on the smoothing falls as 1 / slots, or its bias would outlast the noise.
FADED = 1 / 8  # The share of the smoothing that always remains, for states that are seldom visited.
LIVELY = 1 / 3  # If ages grow in a smaller share of slots, there is less noise, and so less smoothing.

_SparseSums = SparseSums  # Pickles name it so.


class Critic(LinearCritic):
    """The critic of a network. It knows how ages grow, and what a sample and an arrival do."""

    def __init__(self, task: Task, features: TableFeatures, smoothing: float) -> None:
        kinds = {"idle": features.idle, "transmit": features.transmit}
        super().__init__(features.value, kinds | {"sample": features.sample} if task.samples else kinds)
        self._task = task
        self._features = features
        self._smoothing = smoothing
        self._smoothing *= RESIDUAL_SMOOTHING if features.trust else 1
        self._changes = SourceChanges(task)
        self._growth = np.ones(2)  # Slots in which some age grew, and all slots.

    @property
    def _value(self) -> FeatureMap:
        return self._features.value

    def add(self, batch: Batch) -> None:
        """Add a batch to the sums. The source's changes serve as a control variate for f(s')."""
        self._growth += (batch.reached > batch.states).any(axis=1).sum(), len(batch.actions)
        kinds = self._task.kind_of(batch.actions)
        surprises = self._changes.surprises(batch)
        for kind, sums in enumerate(self._sums.values()):
            states, actions, rewards, reached = (column[kinds == kind] for column in batch[:4])
            starts, start, onward = self._tally(np.column_stack([states, actions]), reached)
            states = starts[:, :-1]
            actions = starts[:, -1:]
            counts = np.bincount(start)
            still, aging = self._without_gossip(kind, states, actions)
            onward = (
                onward
                - scaled(counts, self._prior_model(still, aging))
                - scaled(np.bincount(start, surprises[kinds == kind]), aging)
            )
            sums.add(sums.basis.matrix(states, actions), counts, onward, np.bincount(start, -rewards))

    def _without_gossip(self, kind: int, states: IntArray, receivers: IntArray) -> tuple[Matrix, Matrix]:
        """f(s') if nobody gossips and the source stays, and what a change of the source adds to that."""
        task = self._task
        f = self._features.value.matrix
        base = np.repeat(states, receivers.shape[1], axis=0)
        sampled = kind == SAMPLE or not task.samples
        if sampled:
            base[:, 0] = 0
        outcomes = [(1.0, base)]
        if kind == TRANSMIT:
            delivered = base.copy()
            delivered[np.arange(len(base)), receivers.ravel()] = base[:, 0]
            outcomes = [(1 - DELIVERED, base), (DELIVERED, delivered)]
        growth = np.r_[not sampled, np.ones(task.receivers, dtype=np.int64)]
        still = sum(chance * f(ages) for chance, ages in outcomes)
        aged = sum(chance * f(np.minimum(ages + growth, task.v_max)) for chance, ages in outcomes)
        return still, aged - still

    def _prior_model(self, still: Matrix, aging: Matrix) -> Matrix:
        """The prior model's prediction of f(s'), times its weight."""
        return self._features.trust * (still + self._changes.rate * aging)

    def _priors(self) -> Priors:
        noise = min(self._growth[0] / self._growth[1] / LIVELY, 1)
        smoothing = self._smoothing * noise * np.clip(FADING_SLOTS / (self._growth[1] - 1), FADED, 1)
        return Priors(smoothing, VALUE_SMOOTHING * noise, discount_after(self._growth[1]))

    def _features_in(self, kind: int, states: IntArray) -> tuple[Matrix, Matrix]:
        served = self._task.candidates(states) if kind == TRANSMIT else no_receiver(states)
        x = list(self._sums.values())[kind].basis.matrix(states, served)
        if not self._features.trust:
            return x, None
        return x, self._prior_model(*self._without_gossip(kind, states, served))

    def arrays(self) -> Arrays:
        return super().arrays() | {"growth": self._growth, **nested("changes", self._changes.arrays())}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        self._growth = arrays["growth"].reshape(2)
        self._changes.restore(part("changes", arrays))
