"""The optimal average cost of any listed `Model`, between proven bounds.

T is the Bellman operator, and U the relative values. For any U, the optimum from every state lies in

    min(TU − U) ≤ ρ* ≤ max(TU − U).

Relative Value Iteration brings those together. Its steps are damped, so that it converges on periodic chains
too. Where it is slow, as with a large battery, policy iteration takes over. Whichever made U, the bounds come
from one Bellman update of it. They can meet only if the optimum is the same from all states, and otherwise it
is refused.
"""

import math
import sys
from collections.abc import Iterator
from itertools import islice
from typing import TYPE_CHECKING, Any

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import interruptible, kernel
from gossip_env.support.progress import progress
from oracle.chains.long_run import closed_classes
from oracle.chains.stationary import MOST_FACTORED_STATES
from oracle.errors import Interrupted, NoSingleOptimum, lies_between, out_of_iterations
from oracle.exact.model_solution import ModelSolution, is_clear_of_caps
from oracle.exact.solution import TOL
from oracle.law.listing import Listing

if TYPE_CHECKING:
    from scipy.sparse import csr_array

STEP = 0.9  # Of U ← U + step · (TU − U). Any step below 1 makes the chain aperiodic.
UNDAMPED_SWEEPS = 40  # The first ones take whole steps, with which a chain that mixes quickly is done sooner.
SWEEPS_PER_LOOK = 200  # After so many, the rate of convergence is judged.
SLOW_SWEEPS = 5_000  # If more would still be needed, a few sparse factorisations are quicker.
MOST_POLICIES = 200  # Policy iteration needs far fewer, unless rounding makes it go in a circle.
# In a policy's linear system, which keeps it regular if there are several closed classes.
DISCOUNT = 1 - 1e-9


def solve_listing(listing: Listing, tol: float | None, max_iterations: int) -> ModelSolution:
    """`oracle.solve` for a model that is no `Network`."""
    tol = tol or TOL * min(listing.cost_unit, 1)
    values = np.zeros(len(listing.states))
    greedy = np.empty(len(values), dtype=np.int32)
    bounds = (-math.inf, math.inf)
    try:
        with progress("solving", None) as advance, interruptible():
            for iteration, change in enumerate(islice(_changes(listing, values, greedy), max_iterations), 1):
                rounding = _rounding_error(listing, values)
                bounds = float(change.min()) - rounding, float(change.max()) + rounding
                advance(lambda now=bounds: f"the optimal cost {lies_between(now)}")
                is_resolved = bounds[1] - bounds[0] <= 4 * rounding <= math.sqrt(TOL) * listing.cost_unit
                if bounds[1] - bounds[0] <= tol or is_resolved:
                    solution = ModelSolution(listing, bounds, iteration, values)
                    if not is_clear_of_caps(listing, greedy, iteration):
                        solution.warn_if_capped()
                    return solution
    except KeyboardInterrupt:
        raise Interrupted(f"the optimal cost {lies_between(bounds)}", bounds) from None
    raise out_of_iterations(max_iterations, tol, bounds)


def _changes(listing: Listing, values: FloatArray, greedy: Any) -> Iterator[FloatArray]:
    """Yield TU − U, shape (states,), and then improve U in place, for ever. U stays 0 in the start state.

    `greedy` gets the actions that attain TU.
    """
    matrix = listing.transitions
    change = np.empty(len(values))

    def update() -> FloatArray:
        _bellman(matrix.indptr, matrix.indices, matrix.data, listing.costs, values, change, greedy)
        return change

    policies_left = MOST_POLICIES if len(values) <= MOST_FACTORED_STATES else 0
    for _ in range(UNDAMPED_SWEEPS):
        yield update()
        _step(values, change, 1.0)
    inescapable = None
    while True:
        earlier_spread = float(np.ptp(update()))
        for _ in range(SWEEPS_PER_LOOK):
            yield change
            _step(values, change, STEP)
            update()
        inescapable = inescapable or _inescapable(listing)
        _require_one_optimum(listing, inescapable, greedy, change, _rounding_error(listing, values))
        if not _is_slow(earlier_spread, float(np.ptp(change))):
            continue
        while policies_left:
            policies_left -= 1
            policy = greedy.copy()
            _evaluate(listing, policy, change, values)
            yield update()
            if np.array_equal(policy, greedy):
                break


def _is_slow(earlier_spread: float, spread: float) -> bool:
    """Whether `SLOW_SWEEPS` more, at the rate of the last look, would not shrink the spread by `TOL`."""
    return spread > earlier_spread * math.pow(TOL, SWEEPS_PER_LOOK / SLOW_SWEEPS)


def _evaluate(listing: Listing, policy: Any, change: FloatArray, values: FloatArray) -> None:
    """Make U the relative values of its greedy policy, with transitions P, by one sparse linear solve.

    The correction δ solves (I − βP) δ = TU − U − constant, with β = `DISCOUNT`.
    """
    from scipy.sparse import eye_array
    from scipy.sparse.linalg import splu

    factors = splu((eye_array(len(values)) - DISCOUNT * _chain(listing, policy)).tocsc())
    # The right constant is the policy's cost. Any other adds a huge offset to δ, which would cost digits.
    cost = (1 - DISCOUNT) * factors.solve(change)[0]
    correction = factors.solve(change - cost)
    values += correction - correction[0]


def _require_one_optimum(
    listing: Listing, inescapable: list[IntArray], policy: Any, change: FloatArray, rounding: float
) -> None:
    """Refuse if it is proven that the optimum differs between two states.

    The bounds hold within any closed set of states. So the optimum is at least min(TU − U) over one that no
    action leaves, and at most max(TU − U) over one that the greedy `policy` does not leave.
    """
    worst = max(inescapable, key=lambda states: change[states].min())
    best = min(closed_classes(_chain(listing, policy)), key=lambda states: change[states].max())
    at_least = change[worst].min()
    at_most = change[best].max()
    if at_least - at_most <= 2 * rounding:
        return
    first, second = (listing.definition.state_text(listing.states[states[0]]) for states in (best, worst))
    raise NoSingleOptimum(
        f"{listing.definition.name} has no single optimal cost: it is at most {at_most:.6g} from {first}, "
        f"and at least {at_least:.6g} from {second}. Both can be reached, and there is no way back from the "
        "second. Give it one, however slow, or forbid the actions that lead there"
    )


def _inescapable(listing: Listing) -> list[IntArray]:
    """The smallest sets of states that no action leaves."""
    from scipy.sparse import csr_array

    states, actions = listing.costs.shape
    matrix = listing.transitions
    by_any_action = csr_array(
        (matrix.data, matrix.indices, matrix.indptr[::actions]), (states, states), copy=True
    )
    by_any_action.sum_duplicates()
    return closed_classes(by_any_action)


def _chain(listing: Listing, policy: Any) -> "csr_array":
    """The transitions (states, states) under a policy, which is an action for each state."""
    states, actions = listing.costs.shape
    rows: IntArray = np.arange(states) * actions + policy
    return listing.transitions[rows]


def _rounding_error(listing: Listing, values: FloatArray) -> float:
    """An allowance for the floating-point error in TU − U, which grows with the length of a row's sum."""
    magnitude = max(values.max(), -values.min()) + listing.highest_cost
    return float(sys.float_info.epsilon * (8 + listing.longest_row) * magnitude)


@kernel(allocates=False)
def _bellman(
    starts: Any,
    targets: Any,
    chances: FloatArray,
    costs: FloatArray,
    values: FloatArray,
    change: FloatArray,
    greedy: Any,
) -> None:
    """Write TU − U into `change`, and an action that attains it into `greedy`. The matrix is in CSR form."""
    states, actions = costs.shape
    entry = np.uint32(0)  # Unsigned indices spare numba a check for negative ones.
    row = np.uint32(0)
    for state in range(states):
        best = np.inf
        best_action = 0
        for action in range(actions):
            row = np.uint32(row + 1)
            end = np.uint32(starts[row])
            q = costs[state, action]
            while entry < end:
                q += chances[entry] * values[np.uint32(targets[entry])]
                entry = np.uint32(entry + 1)
            if q < best:
                best = q
                best_action = action
        change[state] = best - values[state]
        greedy[state] = best_action


@kernel(allocates=False)
def _step(values: FloatArray, change: FloatArray, step: float) -> None:
    """U ← U + step · (TU − U), less a constant that keeps its first entry 0."""
    first = change[0]
    for state in range(len(values)):
        values[state] += step * (change[state] - first)
