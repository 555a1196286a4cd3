"""The threshold policy on a graph.

    index_j(s)  = θ_index · cleared_j(s) + the receiver's own gain · its lag + its own offset
    serve argmax_j index_j   if that exceeds the threshold  θ_serve · f(s)
    sample                   if v_tx ≥ τ(v_1, …, v_N)

τ is the least k at which sampling scores higher than both other choices would with v_tx = k. So the policy
has Theorem 1's structure for any parameters. Smoothed, it samples with the sigmoid of the greatest such
lead, and otherwise chooses by a softmax.
"""

from typing import NamedTuple

import numpy as np
import torch
from torch import Tensor, nn

from agents.shared.storage import Arrays
from agents.shared.task import START_THRESHOLD, Task
from agents.threshold_pg.graph.stale_features import Levels, Sets
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel

u = np.uint32
THRESHOLD, IDLING, SAMPLING, INDEX = range(4)  # The last axis of the kernel's tables.


class Scores(NamedTuple):
    """Weights whose scores are lower for the better action, as costs are.

    Attributes:
        idle, transmit: On f(s).
        sample: On f of the state with v_tx = 0.
        cleared: On what is cleared.
        own: On the served receiver's lag, and on 1. Shape (2, N).
    """

    idle: FloatArray
    transmit: FloatArray
    sample: FloatArray
    cleared: FloatArray
    own: FloatArray


class _Tables(NamedTuple):
    """The parameters as the kernel takes them."""

    levels: FloatArray
    groups: FloatArray
    v_tx: FloatArray
    own: FloatArray


class GraphActor(nn.Module):
    """Its parameters are `index`, `receivers`, `threshold`, `idling` and `sampling`."""

    def __init__(self, task: Task, levels: Levels) -> None:
        super().__init__()
        self._task, self._levels = task, levels
        threshold, idling = np.zeros((2, levels.size))
        threshold[-1], idling[levels.cleared : -1], idling[-1] = START_THRESHOLD, 2.0, -1.0
        self.index = nn.Parameter(torch.zeros(levels.cleared, dtype=torch.float64))
        self.receivers = nn.Parameter(torch.tensor(np.eye(2, 1) * np.ones(task.receivers)))
        self.threshold = nn.Parameter(torch.tensor(threshold))
        self.idling = nn.Parameter(torch.tensor(idling))
        self.sampling = nn.Parameter(torch.zeros(levels.size, dtype=torch.float64))

    def forward(self, states: IntArray) -> tuple[Tensor, Tensor]:
        """Each index above the serving threshold, (n, N), and sampling's lead, (n,), positive from τ on."""
        leads = []
        for v_tx in range(int(states[:, 0].max(initial=0)) + 1):
            lowered = np.column_stack([np.minimum(states[:, 0], v_tx), states[:, 1:]])
            f, fresh = (
                torch.tensor(self._levels.of(one))
                for one in (lowered, lowered * (np.arange(states.shape[1]) > 0))
            )
            above = self._indices(lowered) - (f @ self.threshold)[:, None]
            leads.append(f @ self.idling - above.amax(dim=1).clamp(min=0) - fresh @ self.sampling)
        return above, torch.stack(leads).amax(dim=0)

    def _indices(self, states: IntArray) -> Tensor:
        views = np.zeros((len(states), 0, 2), dtype=np.int64)
        shared = [
            torch.tensor(self._levels.describe(states, np.full(len(states), j), views)[1]) @ self.index
            for j in range(self._task.receivers)
        ]
        clipped = np.minimum(states, self._levels.top)
        return (
            torch.stack(shared, dim=1)
            + torch.tensor(clipped[:, 1:] - clipped[:, :1]) * self.receivers[0]
            + self.receivers[1]
        )

    def compiled(self) -> "Compiled":
        """`forward` for the present parameters, without gradients and far faster."""
        levels = self._levels
        own, index, *others = (
            p.detach().numpy()
            for p in (self.receivers, self.index, self.threshold, self.idling, self.sampling)
        )
        weights = np.vstack([*others, np.pad(index, (0, levels.size - levels.cleared))]).T
        by_level, by_group, by_v_tx, one = np.split(
            weights, [levels.level_count, levels.cleared, levels.size - 1]
        )
        tables = np.einsum(
            "vmk,ckw->vmcw",
            levels.sets.steps,
            by_level.reshape(levels.class_count, -1, weights.shape[1]),
            optimize=True,
        )
        arrays = tables, by_group, levels.v_tx_steps @ by_v_tx + one, own
        return Compiled(levels, _Tables(*(np.array(array, order="C") for array in arrays)))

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

    def arrays(self) -> Arrays:
        return {name: tensor.numpy() for name, tensor in self.state_dict().items()}

    def restore(self, arrays: Arrays) -> None:
        self.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})


class Compiled(NamedTuple):
    """A snapshot of the actor."""

    levels: Levels
    tables: _Tables

    def __call__(self, states: IntArray) -> tuple[FloatArray, FloatArray]:
        return _logits(self.levels.sets, self.tables, states)


@kernel(fastmath=True, nogil=True)
def _logits(sets: Sets, tables: _Tables, states: IntArray) -> tuple[FloatArray, FloatArray]:
    (members, ends, starts), (rows, ages_count) = sets.chains, tables.levels.shape[:2]
    above, leads = np.zeros((len(states), states.shape[1] - 1)), np.full(len(states), -1e300)
    least, top = np.zeros(len(sets.classes), np.int64), ages_count - 1
    for row in range(len(states)):
        ages, sampling = states[row, 1:], tables.v_tx[0, SAMPLING]
        for chain in range(len(starts) - 1):
            m = top
            for s in range(u(starts[chain]), u(starts[chain + 1])):
                for k in range(u(ends[s]), u(ends[s + 1])):
                    m = min(m, ages[u(members[k])])
                least[s] = m
                sampling += (
                    tables.levels[0, u(m), u(sets.classes[s]), SAMPLING]
                    + tables.groups[u(sets.groups[s]), SAMPLING] * m
                )
        for v_tx in range(min(states[row, 0], top) + 1):
            levels = tables.levels[min(v_tx, rows - 1)]
            threshold = tables.v_tx[v_tx, THRESHOLD]
            idling = tables.v_tx[v_tx, IDLING]
            for j in range(len(ages)):
                above[row, j] = tables.own[0, j] * (min(ages[j], top) - v_tx) + tables.own[1, j]
            for chain in range(len(starts) - 1):
                outward = 0.0  # A member is in its own set and in all later ones.
                for back in range(starts[chain + 1] - 1, starts[chain] - 1, -1):
                    at, lag = u(least[u(back)]), least[u(back)] - v_tx
                    c, g = u(sets.classes[u(back)]), u(sets.groups[u(back)])
                    threshold += levels[at, c, THRESHOLD] + tables.groups[g, THRESHOLD] * lag
                    idling += levels[at, c, IDLING] + tables.groups[g, IDLING] * lag
                    outward += levels[at, c, INDEX] + tables.groups[g, INDEX] * lag
                    for k in range(u(ends[u(back)]), u(ends[u(back + 1)])):
                        above[row, u(members[k])] += outward
            best = 0.0
            for j in range(len(ages)):
                above[row, j] -= threshold
                best = max(best, above[row, j])
            leads[row] = max(leads[row], idling - best - sampling)
    return above, leads
