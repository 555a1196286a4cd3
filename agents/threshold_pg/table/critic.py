"""The critic without a graph: off-policy least-squares policy evaluation, fitted to all past slots.

With features x(s, a) for Q, f(s) for the differential value V, cost = −reward and the average cost ρ, the
critic of a policy π solves

    Q = x·u  ≈  cost + V(s')                 over all past slots
    V = f·w  ≈  γ (Σ π(a | s) Q(s, a) − ρ)   over the visited states

For two receivers, x·u is only the residual of a *prior model*, which predicts Q as a share of V in the state
that would follow without gossip. That carries V's kinks, which the smoothness penalty would remove. The prior
model leaves no bias where there are data.

The first fit needs only the sums Σ x xᵀ, Σ x f(s')ᵀ and Σ x cost, which do not depend on π. So the slots
themselves are not kept, and memory does not grow with them. γ = 1 − 1 / (3 √slots) tends to 1, the
average-cost limit. Until then it bounds V for an early policy that has a trap.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from agents.shared.experience import Batch
from agents.shared.source_changes import SourceChanges
from agents.shared.storage import Arrays, nested, part
from agents.shared.task import SAMPLE, TRANSMIT, Task
from agents.threshold_pg.shared.discount import discount_after
from agents.threshold_pg.table.features import FeatureMap, TableFeatures, no_receiver
from agents.threshold_pg.table.splines import Matrix
from agents.threshold_pg.table.visits import distinct
from gossip_env.support.arrays import FloatArray, IntArray

RIDGE = 1e-7  # Keeps a fit defined before there are data.
VALUE_SMOOTHING = 0.01  # V is fitted to Q without noise, so it needs little.
DELIVERED = 0.7  # The prior model's probability that a transmission arrives. The fit corrects its error.
RESIDUAL_SMOOTHING = 2.5  # The prior model's residual is smoother than Q, and takes this much more smoothing.
FADING_SLOTS = 20_000  # From here on the smoothing falls as 1 / slots, or its bias would outlast the noise.
FADED = 1 / 8  # The share of the smoothing that always remains, for states that are seldom visited.
LIVELY = 1 / 3  # If ages grow in a smaller share of slots, there is less noise, and so less smoothing.

Fit = Callable[[FloatArray], FloatArray]


class _SparseSums:
    """The sums Σ x xᵀ, Σ x f(s')ᵀ and Σ x cost, over all past slots with one kind of action."""

    def __init__(self, basis: FeatureMap, value_size: int) -> None:
        self.basis = basis
        self.gram: Matrix = sparse.csr_array((basis.size, basis.size))
        self.onward: Matrix = sparse.csr_array((basis.size, value_size))
        self.cost: FloatArray = np.zeros(basis.size)

    def add(self, x: Matrix, counts: IntArray, onward: Matrix, costs: Any) -> None:
        """Each row stands for `counts` slots, over which `onward` and `costs` are summed."""
        self.gram = self.gram + sparse.csr_array(x.T @ _scaled(counts, x))
        self.onward = self.onward + sparse.csr_array(x.T @ onward)
        self.cost = self.cost + x.T @ costs

    def arrays(self) -> Arrays:
        return {
            "cost": self.cost,
            **nested("gram", _entries(self.gram)),
            **nested("onward", _entries(self.onward)),
        }

    def restore(self, arrays: Arrays) -> None:
        self.cost = arrays["cost"].reshape(self.cost.shape)
        self.gram = _from_entries(part("gram", arrays), self.gram.shape)
        self.onward = _from_entries(part("onward", arrays), self.onward.shape)


def _scaled(factors: FloatArray | IntArray, rows: Matrix) -> Matrix:
    return sparse.diags_array(factors, dtype=np.float64) @ rows


def _entries(matrix: Matrix) -> Arrays:
    entries = matrix.tocoo()
    return {"data": entries.data, "row": entries.row, "column": entries.col}


def _from_entries(arrays: Arrays, shape: tuple[int, int]) -> Matrix:
    return sparse.csr_array((arrays["data"], (arrays["row"], arrays["column"])), shape=shape)


def penalised_fit(gram: Matrix, basis: FeatureMap, smoothing: float) -> Fit:
    """b ↦ (gram + smoothing · roughness + ridge)⁻¹ b, factorised once."""
    matrix = sparse.csc_array(
        sparse.csr_array(gram) + smoothing * basis.roughness + RIDGE * sparse.eye_array(basis.size)
    )
    return splu(
        matrix, permc_spec="MMD_AT_PLUS_A", diag_pivot_thresh=0, options={"SymmetricMode": True}
    ).solve


class _Kind(NamedTuple):
    """One kind of action: its sums, their solver, and in the visited states x and any prior model's f(s')."""

    sums: _SparseSums
    x: Matrix
    fit: Fit
    prior_model: Matrix


class Regression(NamedTuple):
    """The two fits in n visited states, which are the same for every policy.

    Attributes:
        weighted: fᵀ · diag(visits), shape (features, n).
        mean_features: The mean of f over the visits.
    """

    kinds: list[_Kind]
    weighted: Matrix
    fit_value: Fit
    mean_features: FloatArray
    discount: float


def q_given(regression: Regression, w: FloatArray, with_costs: bool) -> FloatArray:
    """Q = x·u,  with u = (Σ x xᵀ)⁻¹ (Σ x f(s')ᵀ w + Σ x cost). Shape (n, choices)."""
    columns = [
        x @ fit(sums.onward @ w + with_costs * sums.cost) + (0 if prior_model is None else prior_model @ w)
        for sums, x, fit, prior_model in regression.kinds
    ]
    return np.hstack([column.reshape(regression.weighted.shape[1], -1) for column in columns])


def backup(regression: Regression, policy: FloatArray, w: FloatArray, with_costs: bool) -> FloatArray:
    """The w' with  f·w' ≈ γ (Σ π Q − ρ), where V's mean stands in for ρ, as in relative value iteration."""
    target = (policy * q_given(regression, w, with_costs)).sum(axis=1) - regression.mean_features @ w
    return regression.fit_value(regression.weighted @ (regression.discount * target))


def fixed_point(regression: Regression, policy: FloatArray, start: FloatArray) -> FloatArray:
    """The w with  w = backup(w). The backup is affine, so this is a linear system, solved by GMRES."""
    shape = len(start), len(start)
    operator: Any = LinearOperator(
        shape, lambda w: w - backup(regression, policy, w, False), dtype=np.float64
    )
    w, _ = gmres(
        operator, backup(regression, policy, 0 * start, True), start, rtol=1e-5, restart=80, maxiter=1
    )
    return np.asarray(w)


class Critic:
    """Estimates the cost of each choice in the visited states, for any policy."""

    def __init__(self, task: Task, features: TableFeatures, smoothing: float) -> None:
        self._task = task
        self._features = features
        self._smoothing = smoothing
        self._smoothing *= RESIDUAL_SMOOTHING if features.trust else 1
        kinds = {"idle": features.idle, "transmit": features.transmit, "sample": features.sample}
        self._sums = {
            kind: _SparseSums(kinds[kind], features.value.size) for kind in list(kinds)[: 2 + task.samples]
        }
        self._changes = SourceChanges(task)
        self._w = np.zeros(features.value.size)
        self._growth = np.ones(2)  # Slots in which some age grew, and all slots.

    def add(self, batch: Batch) -> None:
        """Add a batch to the sums. The source's changes serve as a control variate for f(s')."""
        self._growth += (batch.reached > batch.states).any(axis=1).sum(), len(batch.actions)
        kinds = self._task.kind_of(batch.actions)
        surprises = self._changes.surprises(batch)
        for kind, sums in enumerate(self._sums.values()):
            states, actions, rewards, reached = (column[kinds == kind] for column in batch[:4])
            # Features are the costly part, so they are built once for slots that start or end alike.
            (starts, start) = distinct(np.column_stack([states, actions]))
            (ends, end) = distinct(reached)
            states = starts[:, :-1]
            actions = starts[:, -1:]
            counts = np.bincount(start)
            moves = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(len(starts), len(ends)))
            still, aging = self._without_gossip(kind, states, actions)
            onward = (
                moves @ self._features.value.matrix(ends)
                - _scaled(counts, self._prior_model(still, aging))
                - _scaled(np.bincount(start, surprises[kinds == kind]), aging)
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

    def regression(self, states: IntArray, visits: FloatArray) -> Regression:
        """Prepare the fits to all slots so far, for these states (n, 1 + N) and their visit counts (n,)."""
        noise = min(self._growth[0] / self._growth[1] / LIVELY, 1)
        smoothing = self._smoothing * noise * np.clip(FADING_SLOTS / (self._growth[1] - 1), FADED, 1)
        discount = discount_after(self._growth[1])
        served = {"transmit": self._task.candidates(states)}
        kinds = [
            _Kind(
                sums,
                sums.basis.matrix(states, served.get(kind)),
                penalised_fit(sums.gram, sums.basis, smoothing),
                self._prior_model(
                    *self._without_gossip(number, states, served.get(kind, no_receiver(states)))
                )
                if self._features.trust
                else None,
            )
            for number, (kind, sums) in enumerate(self._sums.items())
        ]
        f = self._features.value.matrix(states)
        weighted = f.T @ sparse.diags_array(visits)
        fit_value = penalised_fit(weighted @ f, self._features.value, VALUE_SMOOTHING * noise)
        return Regression(kinds, weighted, fit_value, f.T @ visits / visits.sum(), discount)

    def evaluate(self, regression: Regression, policy: FloatArray) -> FloatArray:
        """A policy's Q in those states, both (n, choices). Its V is kept as the next solve's warm start."""
        self._w = fixed_point(regression, policy, self._w)
        return q_given(regression, self._w, True)

    def arrays(self) -> Arrays:
        arrays = {"w": self._w, "growth": self._growth, **nested("changes", self._changes.arrays())}
        for kind, sums in self._sums.items():
            arrays |= nested(kind, sums.arrays())
        return arrays

    def restore(self, arrays: Arrays) -> None:
        self._w = arrays["w"].reshape(self._w.shape)
        self._growth = arrays["growth"].reshape(2)
        self._changes.restore(part("changes", arrays))
        for kind, sums in self._sums.items():
            sums.restore(part(kind, arrays))
