"""ThresholdPG's actor on a graph: an index policy with a sampling threshold, linear in the critic's features.

f(s) are the features of a state, and cleared_j(s) is how far they fall if a transmission to receiver j
arrives. Both are taken after the slot, averaged over whether the source changes. share_j is proportional to
the estimated probability of that arrival.

    index_j(s)  = share_j · θ_index · cleared_j(s) + j's own gain · its lag + j's own offset
    serve argmax_j index_j   if that exceeds the threshold  θ_threshold · f(s)
    sample                   if v_tx ≥ τ(v_1, …, v_N)

Sampling's *lead* is its greatest advantage over both idling and the best transmission, among the states with
these receivers' ages and a transmitter's age of k ≤ v_tx. τ is the least v_tx at which the lead is positive.
The lead cannot fall as v_tx grows, so for any parameters the policy samples by a threshold, as the optimal
one does (the paper's Theorem 1).
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.shared.storage import Arrays
from agents.shared.task import IDLE, SAMPLE, START_THRESHOLD, TRANSMIT, Task
from agents.threshold_pg.graph.logits import LogitTables, logits
from agents.threshold_pg.graph.prior_model import Outcomes, Rates
from agents.threshold_pg.graph.stale_features import Levels
from gossip_env.support.arrays import FloatArray, IntArray


class QWeights(NamedTuple):
    """The critic's Q of each kind of action, as linear weights. Q is a cost, so lower is better.

    Attributes:
        idle, transmit: The weights on f(s).
        sample: The weights on f of the state with v_tx = 0.
        cleared: A transmission's further weights, on what it clears.
        own: Its weights on the served receiver's lag, and on 1. Shape (2, N).
        rates: The probabilities with which the features are averaged.
    """

    idle: FloatArray
    transmit: FloatArray
    sample: FloatArray
    cleared: FloatArray
    own: FloatArray
    rates: Rates


class GraphActor(nn.Module):
    """The policy as a torch module. `levels` computes its features.

    Attributes:
        index, threshold: θ_index and θ_threshold.
        receivers: Each receiver's own gain and offset, shape (2, N).
        idling, sampling: The weights of those two actions' Q, from which the lead follows.
        change, shares: The probability that the source changes, and each share_j. They are counted, not
            trained.
    """

    change: Tensor
    shares: Tensor

    def __init__(self, task: Task, levels: Levels) -> None:
        super().__init__()
        self._task = task
        self.start_on(levels)

    def start_on(self, levels: Levels) -> None:
        """Start anew on these features: serve a receiver that lags by 2 or more, and sample as v_tx grows."""
        task = self._task
        self._levels = levels
        threshold, idling = np.zeros((2, levels.size))
        threshold[-1] = START_THRESHOLD
        idling[levels.parts.v_tx] = 2.0
        idling[-1] = -1.0
        self.index = nn.Parameter(torch.zeros(levels.cleared, dtype=torch.float64))
        self.receivers = nn.Parameter(torch.tensor(np.eye(2, 1) * np.ones(task.receivers)))
        self.threshold = nn.Parameter(torch.tensor(threshold))
        self.idling = nn.Parameter(torch.tensor(idling))
        self.sampling = nn.Parameter(torch.zeros(levels.size, dtype=torch.float64))
        self.register_buffer("change", torch.zeros((), dtype=torch.float64))
        self.register_buffer("shares", torch.ones(task.receivers, dtype=torch.float64))

    def forward(self, states: IntArray) -> tuple[Tensor, Tensor]:
        """Each index above the serving threshold, (n, N), and sampling's lead, (n,), positive from τ on."""
        leads = []
        sampling = self._features(SAMPLE, states, 0)[0] @ self.sampling * self._task.samples
        for v_tx in range(int(states[:, 0].max(initial=0)) + 1):
            lowered = np.column_stack([np.minimum(states[:, 0], v_tx), states[:, 1:]])
            f = self._features(IDLE, lowered, 0)[0]
            above = self._indices(lowered) - (f @ self.threshold)[:, None]
            leads.append(f @ self.idling - above.amax(dim=1).clamp(min=0) - sampling)
        return above, torch.stack(leads).amax(dim=0)

    def _features(self, kind: int, states: IntArray, action: int) -> tuple[Tensor, Tensor]:
        """The expected f(s') if nothing arrives, and what an arrival clears, for one action in all states."""
        possible = Outcomes(self._task, self._levels, kind, states, np.full(len(states), action))
        f, cleared = possible.lost_and_cleared(self.change.item())
        return torch.tensor(f), torch.tensor(cleared[:, : self._levels.cleared])

    def _indices(self, states: IntArray) -> Tensor:
        cleared = [self._features(TRANSMIT, states, 1 + j)[1] for j in range(self._task.receivers)]
        clipped = np.minimum(states, self._levels.top)
        return (
            torch.stack(cleared, dim=1) @ self.index * self.shares
            + torch.tensor(clipped[:, 1:] - clipped[:, :1]) * self.receivers[0]
            + self.receivers[1]
        )

    def compiled(self) -> Callable[[IntArray], tuple[FloatArray, FloatArray]]:
        """`forward` for the present parameters, without gradients and far faster.

        It multiplies the weights into lookup tables, which a numba kernel reads.
        """
        levels = self._levels
        own, index, *others = (
            p.detach().numpy()
            for p in (self.receivers, self.index, self.threshold, self.idling, self.sampling)
        )
        weights = np.vstack([*others, np.pad(index, (0, levels.size - levels.cleared))]).T
        by_level, by_group, by_pair, by_age, by_v_tx = (weights[place] for place in levels.parts)
        teams = levels.teams.max() + 1
        columns = weights.shape[1]

        sums = teams * levels.ramps.shape[1]
        pairs = np.zeros((2, sums, sums, columns))
        pairs[: levels.pair_contexts, *levels.pairs] = by_pair.reshape(
            levels.pair_contexts, levels.pairs.shape[1], columns
        )
        pairs = pairs.cumsum(axis=0).transpose(0, 3, 1, 2)
        by_level = by_level.reshape(levels.class_count, -1, columns)
        by_age = by_age.reshape(teams, len(by_age) // teams, columns)
        arrays = (
            np.einsum("vmk,ckw->vmcw", self._averaged(levels.steps), by_level, optimize=True),
            self._averaged(levels.lags[..., 0]),
            by_group,
            (pairs + pairs.swapaxes(2, 3)) / 2,
            np.einsum("mk,tkw->mtw", self._averaged(levels.age_steps[None])[0], by_age),
            self._averaged(levels.v_tx_steps[:, None])[:, 0] @ by_v_tx + weights[-1],
            own,
            self.shares.numpy(),
        )
        contiguous = (np.array(array, order="C") for array in arrays)
        tables = LogitTables._make([*contiguous, self.change.item(), levels.highest_fresh])
        return partial(logits, levels.layout, tables)

    def _averaged(self, table: FloatArray) -> FloatArray:
        """A table `[v_tx, age, …]` once the source may have changed, with a last row for a sample."""
        v_tx = np.arange(len(table))
        ages = np.arange(table.shape[1])
        later = np.minimum(v_tx + self._task.samples, v_tx[-1])
        older = np.minimum(ages + 1, ages[-1])
        still = table[np.r_[v_tx, 0]]
        grown = table[np.r_[later, 0]][:, older]
        return np.asarray(still + self.change.item() * (grown - still))

    @torch.no_grad()
    def step_towards(self, q: QWeights, share: float) -> None:
        """A natural-gradient step, which moves the parameters this share of the way to the critic's weights.

        The logits are linear in the features of the critic's Q, which are thus compatible features (Kakade).
        So the natural gradient is the critic's own weights, less the parameters themselves for the entropy
        term.
        """
        targets = (
            (self.index, -q.cleared),
            (self.receivers, -q.own),
            (self.threshold, q.transmit - q.idle),
            (self.idling, q.idle),
            (self.sampling, q.sample),
        )
        for parameter, target in targets:
            parameter.lerp_(torch.from_numpy(target), share)
        self.change.fill_(q.rates.change)
        self.shares.copy_(torch.from_numpy(q.rates.shares))

    def arrays(self) -> Arrays:
        return {name: tensor.numpy() for name, tensor in self.state_dict().items()}

    def restore(self, arrays: Arrays) -> None:
        arrays = {
            name: buffer.numpy() for name, buffer in self.named_buffers()
        } | arrays  # Old files lack them.
        self.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})
