"""ThresholdPG's actor without a graph: a threshold policy, smoothed by sigmoids so that it has a gradient.

    P(sample)                    = σ(slope · (v_tx − τ))                 with slope > 0
    P(serve i | does not sample) ∝ exp(slope · (quantity_i − θ))         and ∝ 1 for idling

The thresholds τ and θ are linear in features of the state. For two receivers the quantity is their age
difference, and the sign of its slope says on which side of θ to transmit (the paper's Theorem 2). For more,
it is receiver i's lag. The policy's *choices* are to idle, to serve each candidate receiver, and to sample.

`GatedActor` is that form with any number of gates, and with masks. A model's actor is one too.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
import torch
from scipy import sparse
from torch import Tensor, nn

from agents.shared.storage import Arrays
from agents.shared.task import Task
from agents.threshold_pg.table.features import Rule, TableFeatures, no_receiver
from agents.threshold_pg.table.natural_step import backtrack, natural_direction, slopes_and_thresholds
from agents.threshold_pg.table.splines import Matrix, Rows
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

DAMPING = 0.05  # Added to the Fisher matrix's diagonal, which keeps it invertible where there are no visits.
FISHER_FLOOR = 0.02  # The share of uniform choices in the policy whose Fisher matrix is used.
CROSS_ENTROPY = 0.1  # The weight of the loss's term that keeps a gradient where a sigmoid is saturated.
BARRED = -1e30  # The logit of a choice that is not allowed. It is finite, so that 0 · log 0 is 0.


class Gate(nn.Module):
    """One soft decision: logit = slope · (quantity − threshold). If `rising`, its slopes stay positive."""

    def __init__(self, rule: Rule, rising: bool) -> None:
        super().__init__()
        self.thresholds = nn.Parameter(torch.tensor(rule.start_thresholds))
        self.slopes = nn.Parameter(torch.tensor(rule.start_slopes))
        self._rule = rule
        self._rising = rising
        self._roughness = rule.basis.roughness.toarray()

    def forward(self, states: IntArray, receivers: IntArray) -> Tensor:
        """The logits (n · c,) of states (n, 1 + N), for c receivers each."""
        rows, group, quantity = self._inputs(states, receivers)
        return self.slopes[group] * (torch.tensor(quantity) - self._interpolate(rows))

    @torch.no_grad()
    def read(self, states: IntArray, receivers: IntArray) -> tuple[FloatArray, FloatArray]:
        """The threshold and the slope that apply in each row, shapes (n · c,)."""
        rows, group, _ = self._inputs(states, receivers)
        return self._interpolate(rows).numpy(), self.slopes[group].numpy()

    def jacobian(self, states: IntArray, receivers: IntArray) -> Matrix:
        """The logits' derivative by (slope · thresholds, slopes), in which they are linear."""
        rows, group, quantity = self._inputs(states, receivers)
        columns = np.column_stack([rows.columns, self.thresholds.numel() + group])
        size = self.thresholds.numel() + len(self.slopes)
        return Rows(columns, np.column_stack([-rows.weights, quantity])).matrix(size)

    @torch.no_grad()
    def descend(
        self,
        jacobian: Matrix,
        fisher: FloatArray,
        by_logits: Tensor,
        loss: Callable[[Tensor], Tensor],
        smoothing: float,
    ) -> None:
        """One natural step on the loss plus the thresholds' roughness, halved until that sum falls.

        The step is taken in the coordinates of `jacobian`. In them a slope can pass through 0, which turns
        the threshold's direction round.

        Args:
            fisher: The Fisher matrix in those coordinates.
            by_logits: The loss's gradient by this gate's logits.
            loss: The loss as a function of those logits.
            smoothing: The weight of the roughness.
        """
        count = self.thresholds.numel()
        point = torch.cat([(self.slopes[:, None] * self.thresholds).ravel(), self.slopes]).numpy()
        prior = np.pad(smoothing * self._roughness, (0, len(self.slopes)))
        gradient = jacobian.T @ by_logits.numpy().ravel() + prior @ point
        metric = fisher + prior + DAMPING * np.eye(len(point))
        rising = self._rising & (np.arange(len(point)) >= count)  # Theorem 1: such a slope stays positive.
        step = natural_direction(metric, gradient, point, rising)

        def total(at: FloatArray) -> float:
            logits = torch.from_numpy(jacobian @ at).reshape(by_logits.shape)
            return float(loss(logits)) + float(at @ prior @ at) / 2

        slopes, thresholds = slopes_and_thresholds(backtrack(total, point, step), len(self.slopes))
        self.slopes.copy_(torch.from_numpy(slopes))
        self.thresholds.copy_(torch.from_numpy(thresholds))

    def _interpolate(self, rows: Rows) -> Tensor:
        return (self.thresholds.ravel()[torch.tensor(rows.columns)] * torch.tensor(rows.weights)).sum(dim=1)

    def _inputs(self, states: IntArray, receivers: IntArray) -> tuple[Rows, IntArray, IntArray]:
        """For each row: the threshold's features, the number of its slope, and the quantity."""
        rows = self._rule.basis.rows(states, receivers)
        return rows, rows.columns[:, 0] // self.thresholds.shape[1], self._rule.quantity(states, receivers)


class GatedActor(nn.Module, ABC):
    """A decision list: each gate in turn may take its own choice, and what none takes goes to a softmax.

    The choices are in this order: one with the logit 0, the softmax's others, and the gates'. The last
    gate is asked first. `masks`, of shape (n, choices), are in that order too, and None allows all. They
    allow at least one of the softmax's choices.
    """

    _smoothing: float

    @abstractmethod
    def _parts(self, states: IntArray) -> list[tuple[Gate, IntArray]]:
        """What gives the softmax's logits, and then each gate. Each comes with its `receivers` (n, c)."""

    def forward(self, states: IntArray, masks: BoolArray | None = None) -> Tensor:
        """The log-probability of each choice, shape (n, choices)."""
        return _log_probabilities(self._logits(states), masks)

    def preferences(self, states: IntArray, masks: BoolArray | None = None) -> FloatArray:
        """Logits (n, choices) whose greatest is the choice that the hard thresholds make."""
        with torch.no_grad():
            preferences, *gates = (logits.numpy() for logits in _barred(self._logits(states), masks))
        for gate in gates:
            preferences = np.column_stack([preferences, gate[:, 0] + preferences.max(axis=1)])
        return preferences

    def improve(self, states: IntArray, visits: FloatArray, costs: FloatArray) -> None:
        """One natural-gradient step on  Σ visits(s) Σ π(a | s) (costs(s, a) + log π(a | s)).

        That gradient vanishes where a sigmoid is saturated, even on the wrong side. So the loss also has a
        little cross-entropy to softmax(−costs), which has the same minimum and does not saturate.

        The shapes are (n, width), (n,) and (n, choices). `costs` is Q / temperature, and infinite for a
        choice that is not allowed.
        """
        masks = np.isfinite(costs)
        cost = torch.from_numpy(np.where(masks, costs, 0))
        target = CROSS_ENTROPY * torch.from_numpy(-costs).softmax(dim=1)
        logits = self._logits(states)

        def loss(number: int, changed: Tensor) -> Tensor:
            log_pi = _log_probabilities([*logits[:number], changed, *logits[number + 1 :]], masks)
            return torch.from_numpy(visits) @ (log_pi.exp() * (cost + log_pi) - target * log_pi).sum(dim=1)

        gradients = torch.autograd.grad(loss(0, logits[0]), logits, materialize_grads=True)
        # The Fisher matrix is that of a slightly randomised policy, which bounds a step in saturated logits.
        pi = (1 - FISHER_FLOOR) * _log_probabilities(logits, masks).detach().exp().numpy()
        pi += FISHER_FLOOR / masks.sum(axis=1, keepdims=True) * masks
        free = 1 + logits[0].shape[1]
        for number, (gate, receivers) in enumerate(self._parts(states)):
            if receivers.size == 0:
                continue
            jacobian = gate.jacobian(states, receivers)
            if number == 0:
                fisher = _softmax_fisher(jacobian, visits, pi[:, :free])
            else:
                fisher = _gate_fisher(jacobian, visits, pi, free + number - 1)
            gate.descend(jacobian, fisher, gradients[number], partial(loss, number), self._smoothing)

    def arrays(self) -> Arrays:
        return {name: tensor.numpy() for name, tensor in self.state_dict().items()}

    def restore(self, arrays: Arrays) -> None:
        self.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})

    def _logits(self, states: IntArray) -> list[Tensor]:
        """Those of each part, shapes (n, c)."""
        return [gate(states, receivers).reshape(receivers.shape) for gate, receivers in self._parts(states)]


class ThresholdActor(GatedActor):
    """A network's actor: a gate for sampling, unless that is instant, and a softmax over whom to serve."""

    def __init__(self, task: Task, features: TableFeatures, smoothing: float) -> None:
        super().__init__()
        self.sampling = Gate(features.sampling_rule, rising=True)
        self.serving = Gate(features.serving_rule, rising=False)
        self._task = task
        self._smoothing = smoothing

    def _parts(self, states: IntArray) -> list[tuple[Gate, IntArray]]:
        serving = (self.serving, self._task.candidates(states))
        return [serving, (self.sampling, no_receiver(states))] if self._task.samples else [serving]


def _barred(logits: list[Tensor], masks: BoolArray | None) -> list[Tensor]:
    """The parts' logits, with the first choice's 0 put in, and `BARRED` for each that is not allowed."""
    logits = [nn.functional.pad(logits[0], (1, 0)), *logits[1:]]
    if masks is None or masks.all():
        return logits
    allowed = torch.tensor(masks).split([part.shape[1] for part in logits], dim=1)
    return [part.where(mask, BARRED) for part, mask in zip(logits, allowed, strict=True)]


def _log_probabilities(logits: list[Tensor], masks: BoolArray | None) -> Tensor:
    free, *gates = _barred(logits, masks)
    log_pi = free.log_softmax(dim=1)
    for gate in gates:
        log_pi = torch.cat([log_pi + nn.functional.logsigmoid(-gate), nn.functional.logsigmoid(gate)], dim=1)
    return log_pi


def _softmax_fisher(jacobian: Matrix, visits: FloatArray, pi: FloatArray) -> FloatArray:
    """The covariance of the logits' derivatives. `pi` has the chances of the softmax's choices alone."""
    reached = pi.sum(axis=1)
    others = pi[:, 1:]
    mean = Rows(np.arange(others.size).reshape(others.shape), others / reached[:, None]).matrix(others.size)
    return _gram(jacobian, (visits[:, None] * others).ravel()) - _gram(mean @ jacobian, visits * reached)


def _gate_fisher(jacobian: Matrix, visits: FloatArray, pi: FloatArray, choice: int) -> FloatArray:
    """A sigmoid's σ (1 − σ), times the chance that no gate before it takes the slot."""
    weights = visits * pi[:, choice] * pi[:, :choice].sum(axis=1)
    return _gram(jacobian, weights / (1 - pi[:, choice + 1 :].sum(axis=1)))


def _gram(matrix: Matrix, weights: FloatArray) -> FloatArray:
    """matrixᵀ · diag(weights) · matrix, as a dense array."""
    product: Any = matrix.T @ (sparse.diags_array(weights) @ matrix)
    return np.asarray(product if isinstance(product, np.ndarray) else product.toarray())
