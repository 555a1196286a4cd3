"""The threshold policy on a graph.

    index_j(s)  = share_j · θ_index · cleared_j(s) + the receiver's own gain · its lag + its own offset
    serve argmax_j index_j   if that exceeds the threshold  θ_serve · f(s)
    sample                   if v_tx ≥ τ(v_1, …, v_N)

f and what is cleared are averaged over the source's next change, and the share is how often transmissions to
j arrive. τ is the least k at which sampling scores higher than both other choices would with v_tx = k. So
the policy has Theorem 1's structure for any parameters. Smoothed, it samples with the sigmoid of the greatest
such lead, and otherwise chooses by a softmax.
"""

from collections.abc import Callable
from functools import partial
from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.shared.storage import Arrays
from agents.shared.task import IDLE, SAMPLE, START_THRESHOLD, TRANSMIT, Task
from agents.threshold_pg.graph.first_guess import Rates, outcomes
from agents.threshold_pg.graph.logits import Shape, Tables, logits
from agents.threshold_pg.graph.stale_features import Levels
from gossip_env.support.arrays import FloatArray, IntArray


class Scores(NamedTuple):
    """Weights whose scores are lower for the better action, as costs are.

    Attributes:
        idle, transmit: On f(s).
        sample: On f of the state with v_tx = 0.
        cleared: On what is cleared.
        own: On the served receiver's lag, and on 1. Shape (2, N).
        rates: Those that the features are averaged with.
    """

    idle: FloatArray
    transmit: FloatArray
    sample: FloatArray
    cleared: FloatArray
    own: FloatArray
    rates: Rates


class GraphActor(nn.Module):
    """Its parameters are `index`, `receivers`, `threshold`, `idling` and `sampling`."""

    change: Tensor
    shares: Tensor

    def __init__(self, task: Task, levels: Levels) -> None:
        super().__init__()
        self._task, self._levels = task, levels
        threshold, idling = np.zeros((2, levels.size))
        threshold[-1], idling[levels.parts.v_tx], idling[-1] = START_THRESHOLD, 2.0, -1.0
        self.index = nn.Parameter(torch.zeros(levels.cleared, dtype=torch.float64))
        self.receivers = nn.Parameter(torch.tensor(np.eye(2, 1) * np.ones(task.receivers)))
        self.threshold = nn.Parameter(torch.tensor(threshold))
        self.idling = nn.Parameter(torch.tensor(idling))
        self.sampling = nn.Parameter(torch.zeros(levels.size, dtype=torch.float64))
        self.register_buffer("change", torch.zeros((), dtype=torch.float64))
        self.register_buffer("shares", torch.ones(task.receivers, dtype=torch.float64))

    def forward(self, states: IntArray) -> tuple[Tensor, Tensor]:
        """Each index above the serving threshold, (n, N), and sampling's lead, (n,), positive from τ on."""
        leads, sampling = [], self._features(SAMPLE, states, 0)[0] @ self.sampling * self._task.samples
        for v_tx in range(int(states[:, 0].max(initial=0)) + 1):
            lowered = np.column_stack([np.minimum(states[:, 0], v_tx), states[:, 1:]])
            f = self._features(IDLE, lowered, 0)[0]
            above = self._indices(lowered) - (f @ self.threshold)[:, None]
            leads.append(f @ self.idling - above.amax(dim=1).clamp(min=0) - sampling)
        return above, torch.stack(leads).amax(dim=0)

    def _features(self, kind: int, states: IntArray, action: int) -> tuple[Tensor, Tensor]:
        """f, and what an arrival clears."""
        possible = outcomes(self._task, self._levels, kind, states, np.full(len(states), action))
        f, cleared = possible.if_lost(self.change.item()), possible.cleared(self.change.item())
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
        """`forward` for the present parameters, without gradients and far faster."""
        levels = self._levels
        own, index, *others = (
            p.detach().numpy()
            for p in (self.receivers, self.index, self.threshold, self.idling, self.sampling)
        )
        weights = np.vstack([*others, np.pad(index, (0, levels.size - levels.cleared))]).T
        by_level, by_group, by_pair, by_age, by_v_tx = (weights[place] for place in levels.parts)
        teams, columns = levels.teams.max() + 1, weights.shape[1]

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
        tables = Tables._make([*contiguous, self.change.item(), levels.highest_fresh])
        sets = levels.sets.chains, levels.sets.tables, levels.groups.tables, levels.rank_classes
        return partial(logits, Shape(*sets, levels.teams, levels.ramps, self._task.samples), tables)

    def _averaged(self, table: FloatArray) -> FloatArray:
        """A table `[v_tx, age, …]` once the source may have changed, with a last row for a sample."""
        v_tx, ages = np.arange(len(table)), np.arange(table.shape[1])
        later, older = np.minimum(v_tx + self._task.samples, v_tx[-1]), np.minimum(ages + 1, ages[-1])
        still, grown = table[np.r_[v_tx, 0]], table[np.r_[later, 0]][:, older]
        return np.asarray(still + self.change.item() * (grown - still))

    @torch.no_grad()
    def step_towards(self, scores: Scores, share: float) -> None:
        """A natural-gradient step.

        The logits are linear in the features of the critic's Q, so that gradient is the critic's own weights
        (Kakade), less the parameters themselves, which is the entropy's part.
        """
        targets = (
            (self.index, -scores.cleared),
            (self.receivers, -scores.own),
            (self.threshold, scores.transmit - scores.idle),
            (self.idling, scores.idle),
            (self.sampling, scores.sample),
        )
        for parameter, target in targets:
            parameter.lerp_(torch.from_numpy(target), share)
        self.change.fill_(scores.rates.change)
        self.shares.copy_(torch.from_numpy(scores.rates.shares))

    def arrays(self) -> Arrays:
        return {name: tensor.numpy() for name, tensor in self.state_dict().items()}

    def restore(self, arrays: Arrays) -> None:
        arrays = {name: buffer.numpy() for name, buffer in self.named_buffers()} | arrays  # Not in version 2.
        self.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})
