"""`solve` for limited feedback, where the problem is a POMDP: close in on its optimum from both sides.

Each round improves a lower bound, from a grid over the beliefs (`Corners`), and an upper bound, from a
finite-state controller. The grid says at which beliefs to improve the controller, and the controller's value
says where to refine the grid. Both bounds are of the model without a cap on the ages.
"""

import math
from collections.abc import Iterator
from itertools import islice, product

import numpy as np

from gossip_env import Network
from gossip_env.network.parameters import costs_of, with_fields
from gossip_env.support.progress import progress
from oracle.errors import Interrupted, NotConverged, lies_between, warn_of_cap
from oracle.exact.beliefs.grid_bound import Corners
from oracle.exact.beliefs.means import SIZE, Means, has_four_means, means_of
from oracle.exact.beliefs.solution import BeliefSolution
from oracle.exact.beliefs.upper import Controller, cost_of, first_controller, improved
from oracle.exact.solution import Solution, step_size
from oracle.exact.tables import new_values
from oracle.law.units import cost_text, cost_unit

RELATIVE_TOL = 1e-3  # Closer bounds would take minutes.
TINY = 1e-8  # As a share of `cost_unit`. It ends the search where the optimum is 0.
HARMLESS_SAVING = 2e-4  # As a share of the cost: well within the bounds.
DOUBLINGS = 10  # The grid reaches mean ages of 2 to this power. Clipping there only lowers the lower bound.
SWEEPS = 25  # The Bellman updates on the grid between two checks of its bound.
BACKUPS = 10  # The point-based backups of the controller in a round.
MOST_CHECKS = 40  # The most such checks in a round, after which the grid is refined anyway.
FEWEST_POINTS = 150  # The beliefs at which the first round improves the controller. Few make it quick.
MORE_POINTS = 15  # Each round adds so many, for a closer upper bound.
MOST_ROUNDS = 150  # Ends a search whose bounds do not meet.
MOST_CORNERS = 400_000  # The grid is not refined past this size, which bounds its memory.
FULL_FEEDBACK_CAP = (
    60  # The cap for the bound from full feedback. Any gives a true bound, and a low one is quick.
)
MOST_FULL_FEEDBACK_SWEEPS = 2_000  # That bound holds even if its iteration stops early.
FAR_POINTS = np.array(list(product((0.0, 8.0), repeat=SIZE)))  # For a start at high ages. The first is 0.


def obstacle(network: Network) -> str | None:
    """Why the optimum over beliefs is out of reach, if it is."""
    if not has_four_means(network):
        return "it needs at most two receivers and a linear penalty"
    reached = (network.delivery > 0) | ((network.delivery > 0) @ network.links > 0)
    if (lost := ~reached & (costs_of(network).weights > 0)).any():
        return f"no update reaches {network.names[lost.argmax()]}, whose cost only the cap keeps finite"
    return None


def solve_beliefs(network: Network, tol: float | None, max_iterations: int) -> BeliefSolution:
    """The optimum, between bounds at most `tol` apart, in at most `max_iterations` rounds."""
    from threadpoolctl import threadpool_limits

    if cause := obstacle(network):
        raise ValueError(
            f"with feedback={network.feedback!r}, solve cannot treat this network, as {cause}: use "
            "oracle.plan, lower_bound and simulate (gossip solve --approximate)"
        )
    bounds = (0.0, math.inf)
    unit = cost_unit(network)
    rounds = islice(_closing_bounds(means_of(network), unit), max_iterations)
    try:
        with progress("solving", None) as advance, threadpool_limits(1, "blas"):
            for count, (low, high, controller) in enumerate(rounds, 1):
                bounds = low, high
                advance(f"the optimal cost is from {cost_text(low, 5)} to {cost_text(high, 5)}")
                if high - low <= (tol or RELATIVE_TOL * low + TINY * unit):
                    low = np.clip(_bound_with_full_feedback(network), low, high).item()
                    solution = BeliefSolution(network, (low, high), count, controller)
                    advance("checking the cap")
                    if is_distorted(solution):
                        warn_of_cap(network, _cap_text(solution))
                    return solution
    except KeyboardInterrupt:
        raise Interrupted(f"the optimal cost {lies_between(bounds)}", bounds) from None
    raise NotConverged(
        f"after {count:,} rounds the optimal cost over beliefs {lies_between(bounds)}: raise tol, or use "
        "oracle.plan",
        bounds,
    )


def is_distorted(solution: Solution) -> bool:
    """Whether the network's cap changes the cost noticeably, though the solution over beliefs ignores it."""
    return (
        isinstance(solution, BeliefSolution)
        and solution.cap_effect.saving > HARMLESS_SAVING * solution.average_cost
    )


def _bound_with_full_feedback(network: Network) -> float:
    """A lower bound: the optimum with full feedback and a cap, neither of which can raise the cost.

    Where feedback hardly matters, it is closer than the grid's.
    """
    observed = with_fields(network, {"feedback": "full", "v_max": FULL_FEEDBACK_CAP})
    for low, high in islice(new_values(observed).sweeps(step_size(observed)), MOST_FULL_FEEDBACK_SWEEPS):
        if high - low <= TINY * cost_unit(network):
            break
    return low


def _cap_text(solution: BeliefSolution) -> str:
    saving = solution.cap_effect.saving / solution.average_cost
    return f"the bounds leave out the cap, which spares this policy {saving:.2%} of its cost and so distorts"


def _closing_bounds(means: Means, unit: float) -> Iterator[tuple[float, float, Controller]]:
    """After each round, the best bounds so far, and the controller that has the upper one."""
    corners = Corners(means, DOUBLINGS, unit)
    controller = first_controller(means)
    low = 0.0
    high = np.inf
    best = controller
    for number in range(MOST_ROUNDS):
        for _ in range(MOST_CHECKS):
            proven, provable = corners.sweep(SWEEPS)
            if provable - proven <= min(abs(high - provable), provable) / 4:
                break
        count = min(FEWEST_POINTS + number * MORE_POINTS, np.count_nonzero(corners.shares))
        usual = corners.points[np.argsort(-corners.shares)[:count]]
        controller = improved(means, controller, np.vstack([FAR_POINTS, usual]), BACKUPS)
        if (cost := cost_of(means, controller)) < high:
            high = cost
            best = controller
        low = max(low, proven)
        yield low, high, best
        if len(corners.points) < MOST_CORNERS:
            corners.refine(controller.value)
