"""ThresholdPG's actor without a graph: a threshold policy, smoothed by sigmoids so that it has a gradient.

    P(sample)                    = σ(slope · (v_tx − τ))                 with slope > 0
    P(serve i | does not sample) ∝ exp(slope · (quantity_i − θ))         and ∝ 1 for idling

The thresholds τ and θ are linear in features of the state. For two receivers the quantity is their age
difference, and the sign of its slope says on which side of θ to transmit (the paper's Theorem 2). For more,
it is receiver i's lag. The policy's *choices* are to idle, to serve each candidate receiver, and to sample.
"""

from collections.abc import Callable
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
from gossip_env.support.arrays import FloatArray, IntArray

DAMPING = 0.05  # Added to the Fisher matrix's diagonal, which keeps it invertible where there are no visits.
FISHER_FLOOR = 0.02  # The share of uniform choices in the policy whose Fisher matrix is used.
CROSS_ENTROPY = 0.1  # The weight of the loss's term that keeps a gradient where a sigmoid is saturated.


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


class ThresholdActor(nn.Module):
    """A gate for sampling, unless that is instant, and then a gate for serving each candidate receiver."""

    def __init__(self, task: Task, features: TableFeatures, smoothing: float) -> None:
        super().__init__()
        self.sampling = Gate(features.sampling_rule, rising=True)
        self.serving = Gate(features.serving_rule, rising=False)
        self._task = task
        self._smoothing = smoothing

    def forward(self, states: IntArray) -> Tensor:
        """The log-probability of each choice, shape (n, choices)."""
        return self._log_probabilities(*self._logits(states))

    def preferences(self, states: IntArray) -> FloatArray:
        """Logits (n, choices) whose greatest is the choice that the hard thresholds make."""
        with torch.no_grad():
            sample, serve = (logits.numpy() for logits in self._logits(states))
        serve = np.column_stack([np.zeros(len(states)), serve])
        return np.column_stack([serve, sample + serve.max(axis=1)])[:, : self._task.choices]

    def improve(self, states: IntArray, visits: FloatArray, costs: FloatArray) -> None:
        """One natural-gradient step on  Σ visits(s) Σ π(a | s) (costs(s, a) + log π(a | s)).

        That gradient vanishes where a sigmoid is saturated, even on the wrong side. So the loss also has a
        little cross-entropy to softmax(−costs), which has the same minimum and does not saturate.

        The shapes are (n, 1 + N), (n,) and (n, choices). `costs` is Q / temperature.
        """
        cost = torch.from_numpy(costs)
        target = CROSS_ENTROPY * (-cost).softmax(dim=1)

        def loss(sample: Tensor, serve: Tensor) -> Tensor:
            log_pi = self._log_probabilities(sample, serve)
            return torch.from_numpy(visits) @ (log_pi.exp() * (cost + log_pi) - target * log_pi).sum(dim=1)

        sample, serve = self._logits(states)
        by_sample, by_serve = torch.autograd.grad(
            loss(sample, serve), (sample, serve), materialize_grads=True
        )
        # The Fisher matrix is that of a slightly randomised policy, which bounds a step in saturated logits.
        pi = (1 - FISHER_FLOOR) * self._log_probabilities(sample, serve).detach().exp().numpy()
        pi += FISHER_FLOOR / self._task.choices
        unsampled = pi[:, : 1 + self._task.served].sum(axis=1)

        if self._task.samples:
            jacobian = self.sampling.jacobian(states, no_receiver(states))
            fisher = _gram(jacobian, visits * pi[:, -1] * unsampled)
            self.sampling.descend(
                jacobian, fisher, by_sample, lambda logits: loss(logits, serve), self._smoothing
            )

        # A softmax's Fisher matrix is the covariance of its logits' derivatives.
        jacobian = self.serving.jacobian(states, self._task.candidates(states))
        served = pi[:, 1 : 1 + self._task.served]
        rows = Rows(np.arange(served.size).reshape(served.shape), served / unsampled[:, None])
        fisher = _gram(jacobian, (visits[:, None] * served).ravel())
        fisher -= _gram(rows.matrix(served.size) @ jacobian, visits * unsampled)
        self.serving.descend(jacobian, fisher, by_serve, lambda logits: loss(sample, logits), self._smoothing)

    def arrays(self) -> Arrays:
        return {name: tensor.numpy() for name, tensor in self.state_dict().items()}

    def restore(self, arrays: Arrays) -> None:
        self.load_state_dict({name: torch.tensor(array) for name, array in arrays.items()})

    def _logits(self, states: IntArray) -> tuple[Tensor, Tensor]:
        serve = self.serving(states, self._task.candidates(states)).reshape(len(states), self._task.served)
        return self.sampling(states, no_receiver(states)), serve

    def _log_probabilities(self, sample: Tensor, serve: Tensor) -> Tensor:
        served = nn.functional.pad(serve, (1, 0)).log_softmax(dim=1)
        if not self._task.samples:
            return served
        unsampled = served + nn.functional.logsigmoid(-sample)[:, None]
        return torch.cat([unsampled, nn.functional.logsigmoid(sample)[:, None]], dim=1)


def _gram(matrix: Matrix, weights: FloatArray) -> FloatArray:
    """matrixᵀ · diag(weights) · matrix, as a dense array."""
    product: Any = matrix.T @ (sparse.diags_array(weights) @ matrix)
    return np.asarray(product if isinstance(product, np.ndarray) else product.toarray())
