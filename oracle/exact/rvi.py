"""Relative Value Iteration (RVI), which finds the optimal average cost ρ* and the relative values U.

    ρ* + U(s) = (TU)(s) = min_a [ cost(s, a) + Σ P(s' | s, a) U(s') ]

T is the Bellman operator, and a *sweep* applies it once to every state. For any U,

    min(TU − U) ≤ ρ* ≤ max(TU − U),

and the policy that is greedy for U costs at most that maximum. This file holds the loop and its stopping
rule. `tables.new_values` chooses how U is stored and swept.

Each update is damped, U ← U + step · (TU − U), so that periodic chains converge too. With two receivers, U
may start from the solution under half the cap, whose bounds (`HalfCap`) also serve the check of the cap.
"""

import math
import sys
from contextlib import suppress
from functools import lru_cache
from itertools import islice
from typing import cast

from gossip_env import Model, Network, SharedChannels
from gossip_env.network.parameters import costs_of, is_limited
from gossip_env.support.arguments import positive, whole
from gossip_env.support.compiled import interruptible
from gossip_env.support.progress import announce, progress
from oracle.errors import Interrupted, NotConverged, lies_between, out_of_iterations
from oracle.exact.beliefs.solving import solve_beliefs
from oracle.exact.cap_check import least_cost, warn_if_capped
from oracle.exact.listed import solve_listing
from oracle.exact.model_solution import ModelSolution
from oracle.exact.shared_solution import SharedSolution
from oracle.exact.solution import TOL, Solution, step_size
from oracle.exact.tables import LawValues, PairValues, Values, new_values
from oracle.exact.warm_start import HalfCap, RviSettings
from oracle.law.limits import MANY_STATES, count_text, rough_state_count
from oracle.law.listing import Listing, listing_of
from oracle.law.shared import shared_listing
from oracle.law.units import cost_text, cost_unit

MOST_ITERATIONS = 100_000  # By default. It ends a solve that does not converge.
# Both are shares of `cost_unit`. A gap is relative, so it needs more digits of a small optimum.
SMALL_COST = 1e-2  # An optimum below this is solved again,
FINE_TOL = 1e-13  # to this tolerance.


def solve(
    network: Network | Model | SharedChannels, tol: float | None = None, max_iterations: int = MOST_ITERATIONS
) -> Solution:
    """The optimal average cost, between proven bounds at most `tol` apart, with its policy, U and Q.

    By default `tol` is 1e-9, or less in proportion if all costs are far below 1. Where double precision
    cannot resolve it, the bounds are as close as that allows, and still true.
    Raises `NotConverged` if `max_iterations` updates are too few, and `TooLarge` if the network does not
    fit in memory. Warns with `CapWarning` if the cap `v_max` distorts the answer. After Ctrl-C, the
    `KeyboardInterrupt` has the `bounds` that were reached.

    With limited feedback it gives the optimum over beliefs, for up to two receivers and a linear penalty.
    Those bounds are of the model without a cap, and by default 0.1% apart.

    It also takes any `Model`. It raises `ValueError` for a mistake in that, or if its optimum is not the same
    from all the states that it can reach. It takes `SharedChannels` if all their users' states together fit.
    """
    tol = None if tol is None else positive("tol", tol)
    max_iterations = whole("max_iterations", max_iterations, 1)
    if isinstance(network, SharedChannels):
        return SharedSolution(solve_listing(shared_listing(network).joint, tol, max_iterations))
    if not isinstance(network, Network):
        return solve_listing(listing_of(network), tol, max_iterations)
    if is_limited(network):
        return solve_beliefs(network, tol, max_iterations)
    tol = tol or TOL * min(cost_unit(network), 1)
    values = new_values(network)
    bounds = (0.0, math.inf)
    _require_one_answer(network)
    if (states := rough_state_count(network)) > MANY_STATES or isinstance(values, LawValues):
        message = f"solving {count_text(states)} states"
        if len(values.kept) < states:
            message += f", of which {len(values.kept):,} differ up to symmetry"
        announce(message)
    try:
        with progress("solving", None) as advance, interruptible():
            step = step_size(network)
            half_cap = HalfCap()
            if isinstance(values, PairValues):
                half_cap = values.warm_start(RviSettings(step, tol, max_iterations, advance))
            for iteration, (low, high) in enumerate(islice(values.sweeps(step), max_iterations), 1):
                rounding = rounding_error(values, high)
                bounds = max(low - rounding, 0.0), high + rounding
                advance(lambda now=bounds: f"the optimal cost is from {_range_text(now)}")
                if bounds[1] - bounds[0] <= max(tol, 4 * rounding):
                    # If the source never changes, idling keeps every age at 0.
                    proven = bounds if network.alpha else (least_cost(network),) * 2
                    iterations = max(iteration, half_cap.iterations)
                    solution = Solution(network, proven, iterations, values.finished())
                    advance("checking the cap")
                    warn_if_capped(solution, half_cap)
                    return solution
    except KeyboardInterrupt:
        raise Interrupted(f"the optimal cost {lies_between(bounds)}", bounds) from None
    raise out_of_iterations(max_iterations, tol, bounds)


def _range_text(bounds: tuple[float, float]) -> str:
    return " to ".join(cost_text(bound, 9) for bound in bounds)


def rounding_error(values: Values, cost: float) -> float:
    """An allowance for the floating-point error in TU − U, where that is about `cost`."""
    return 8 * sys.float_info.epsilon * (values.magnitude + cost)


def optimal_cost(network: Network) -> float:
    """ρ* from the all-zero state, to enough digits for a relative gap."""
    if network.alpha == 0:
        return least_cost(network)
    best = solve(network)
    unit = cost_unit(network)
    if best.average_cost < SMALL_COST * unit:
        with suppress(NotConverged):
            best = solve(network, FINE_TOL * min(unit, 1), 4 * best.iterations)
    return best.average_cost


@lru_cache(maxsize=256)
def remembered_cost(network: Network) -> float:
    """`optimal_cost(network)`, cached for all scores on the same network."""
    return optimal_cost(network)


def remembered_solution(network: Network | Model | SharedChannels) -> Solution:
    """`solve(network)`, cached for all wrappers and scores of the same network or model."""
    # A model's listing stands for it, as an edit of the model makes a new one.
    if isinstance(network, SharedChannels):
        return SharedSolution(cast(ModelSolution, _solved_once(shared_listing(network).joint)))
    return _solved_once(network if isinstance(network, Network) else listing_of(network))


@lru_cache(maxsize=2)
def _solved_once(problem: Network | Listing) -> Solution:
    return solve(problem) if isinstance(problem, Network) else solve_listing(problem, None, MOST_ITERATIONS)


def _require_one_answer(network: Network) -> None:
    """If the source never changes, a receiver that no update can reach keeps its first age for ever."""
    if network.alpha > 0:
        return
    reached = network.delivery > 0
    links = network.links
    for _ in range(network.receivers):
        reached |= reached @ links > 0
    costs = costs_of(network)
    reached |= costs.each(network.v_max) == costs.each(0)  # Such a receiver's age does not matter.
    if not reached.all():
        raise ValueError(
            f"with alpha=0 and p=0 no update reaches {network.names[reached.argmin()]}, so the best cost "
            "depends on the start state and U does not exist. "
            f"From the all-zero state, idling is optimal and costs {least_cost(network):g}."
        )
