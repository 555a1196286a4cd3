"""The critic without a graph: off-policy least-squares policy evaluation, fitted to all past slots.

With features x(s, a) for Q, f(s) for the differential value V, cost = −reward and the average cost ρ, the
critic of a policy π solves

    Q = x·u  ≈  cost + V(s')                 over all past slots
    V = f·w  ≈  γ (Σ π(a | s) Q(s, a) − ρ)   over the visited states

x·u may be only the residual of a *prior model*, which predicts Q as a share of V in some state. That carries
V's kinks, which the smoothness penalty would remove. The prior model leaves no bias where there are data.

The first fit needs only the sums Σ x xᵀ, Σ x f(s')ᵀ and Σ x cost, which do not depend on π. So the slots
themselves are not kept, and memory does not grow with them. γ = 1 − 1 / (3 √slots) tends to 1, the
average-cost limit. Until then it bounds V for an early policy that has a trap.
"""

from abc import ABC, abstractmethod
from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, gmres, splu

from agents.shared.experience import Batch
from agents.shared.storage import Arrays, nested, part
from agents.threshold_pg.table.features import FeatureMap
from agents.threshold_pg.table.splines import Matrix
from agents.threshold_pg.table.visits import distinct
from gossip_env.support.arrays import FloatArray, IntArray

RIDGE = 1e-7  # Keeps a fit defined before there are data.
VALUE_SMOOTHING = 0.01  # V is fitted to Q without noise, so it needs little.

Fit = Callable[[FloatArray], FloatArray]


class SparseSums:
    """The sums Σ x xᵀ, Σ x f(s')ᵀ and Σ x cost, over all past slots with one kind of action."""

    def __init__(self, basis: FeatureMap, value_size: int) -> None:
        self.basis = basis
        self.gram: Matrix = sparse.csr_array((basis.size, basis.size))
        self.onward: Matrix = sparse.csr_array((basis.size, value_size))
        self.cost: FloatArray = np.zeros(basis.size)

    def add(self, x: Matrix, counts: IntArray, onward: Matrix, costs: Any) -> None:
        """Each row stands for `counts` slots, over which `onward` and `costs` are summed."""
        self.gram = self.gram + sparse.csr_array(x.T @ scaled(counts, x))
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


def scaled(factors: FloatArray | IntArray, rows: Matrix) -> Matrix:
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

    sums: SparseSums
    x: Matrix
    fit: Fit
    prior_model: Matrix


class Priors(NamedTuple):
    """The weights of the roughness in the fits of Q and of V, and the discount γ."""

    q: float
    value: float
    discount: float


class Regression(NamedTuple):
    """The two fits in n visited states, which are the same for every policy.

    Attributes:
        weighted: fᵀ · diag(visits), shape (features, n).
        mean_features: The mean of f over the visits.
        prices: What each choice costs beyond what the slots have shown.
    """

    kinds: list[_Kind]
    weighted: Matrix
    fit_value: Fit
    mean_features: FloatArray
    discount: float
    prices: FloatArray | float = 0.0


def q_given(regression: Regression, w: FloatArray, with_costs: bool) -> FloatArray:
    """Q = x·u,  with u = (Σ x xᵀ)⁻¹ (Σ x f(s')ᵀ w + Σ x cost). Shape (n, choices)."""
    columns = [
        x @ fit(sums.onward @ w + with_costs * sums.cost) + (0 if prior_model is None else prior_model @ w)
        for sums, x, fit, prior_model in regression.kinds
    ]
    q = np.hstack([column.reshape(regression.weighted.shape[1], -1) for column in columns])
    return np.asarray(q + with_costs * regression.prices)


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


class LinearCritic(ABC):
    """Estimates the cost of each choice in the visited states, for any policy. A subclass adds the priors.

    Args:
        value: The features f.
        kinds: The features x of each kind of action, by a name for saved files.
    """

    def __init__(self, value: FeatureMap, kinds: dict[str, FeatureMap]) -> None:
        self._sums = {name: SparseSums(basis, value.size) for name, basis in kinds.items()}
        self._w = np.zeros(value.size)

    @property
    @abstractmethod
    def _value(self) -> FeatureMap:
        """The features f."""

    @abstractmethod
    def add(self, batch: Batch) -> None:
        """Add a batch to the sums."""

    @abstractmethod
    def _priors(self) -> Priors:
        """Their weights, after the slots so far."""

    @abstractmethod
    def _features_in(self, kind: int, states: IntArray) -> tuple[Matrix, Matrix]:
        """x for this kind of action in these states, and the prior model's weighted f(s') or None."""

    def regression(self, states: IntArray, visits: FloatArray) -> Regression:
        """Prepare the fits to all slots so far, for these states (n, width) and their visit counts (n,)."""
        priors = self._priors()
        kinds = []
        for kind, sums in enumerate(self._sums.values()):
            x, prior_model = self._features_in(kind, states)
            kinds.append(_Kind(sums, x, penalised_fit(sums.gram, sums.basis, priors.q), prior_model))
        f = self._value.matrix(states)
        weighted = f.T @ sparse.diags_array(visits)
        fit_value = penalised_fit(weighted @ f, self._value, priors.value)
        return Regression(kinds, weighted, fit_value, f.T @ visits / visits.sum(), priors.discount)

    def evaluate(self, regression: Regression, policy: FloatArray) -> FloatArray:
        """A policy's Q in those states, both (n, choices). Its V is kept as the next solve's warm start."""
        self._w = fixed_point(regression, policy, self._w)
        return q_given(regression, self._w, True)

    def arrays(self) -> Arrays:
        arrays = {"w": self._w}
        for kind, sums in self._sums.items():
            arrays |= nested(kind, sums.arrays())
        return arrays

    def restore(self, arrays: Arrays) -> None:
        self._w = arrays["w"].reshape(self._w.shape)
        for kind, sums in self._sums.items():
            sums.restore(part(kind, arrays))

    def _tally(self, starts: IntArray, reached: IntArray) -> tuple[IntArray, IntArray, Matrix]:
        """Group n slots by their rows of `starts`, since features are the costly part.

        Returns:
            The distinct rows, each slot's number among them (n,), and Σ f(s') over the slots of each.
        """
        starts, start = distinct(starts)
        ends, end = distinct(reached)
        moves = sparse.csr_array((np.ones(len(start)), (start, end)), shape=(len(starts), len(ends)))
        return starts, start, moves @ self._value.matrix(ends)
