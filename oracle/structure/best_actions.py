"""Which actions are best in each state of a model, as far as neither rounding nor the cap decides it.

U is the relative value and Q the action value, both as costs. An action's *regret* is Q(s, a) − min Q(s, ·).
The model is solved in three ways, each as closely as double precision allows:

1. As it is.
2. With all costs scaled. That changes nothing but the rounding, and so shows how large that is.
3. With a *charge* for each slot at a cap. A cap forgives the growth that it cuts off, and the charge is meant
   to more than take that back, so that the uncapped model lies between the first and the third. A state is
   *checked* if those two agree on its best actions, and it is at no cap itself.
"""

import copy
import dataclasses
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple, cast

import numpy as np

from gossip_env import Model, Network
from gossip_env.models.definition import Definition
from gossip_env.network.parameters import costs_of
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from oracle.errors import NoSingleOptimum, NotConverged, lies_between
from oracle.exact.listed import solve_listing
from oracle.exact.rvi import MOST_ITERATIONS, solve
from oracle.law.limits import require_room
from oracle.law.listing import Listing, listing_of
from oracle.law.states import all_states
from oracle.structure.lines import Lines

FINEST = 1e-300  # A tolerance that no solve meets, so that each goes on until rounding stops it.
PATIENCE = 4 * MOST_ITERATIONS  # Those further digits take further iterations.
SCALE = 3  # Of the costs in the second solve. A power of two would round as the first does.
NOISE_MARGIN = 30  # Two solves give only one sample of the rounding error.
OVERCHARGE = 4  # The charge, in U's steepest steps. A slot at the cap is forgiven about one such step.
BYTES_PER_ENTRY = 80  # Of memory for each state and action, while the solutions are compared.


@dataclass(frozen=True, eq=False)
class BestActions:
    """A solved model with S states and A actions. Its V *versions* are itself, and any with the charge.

    Attributes:
        states: Shape (S, variables).
        lines: Those along each variable.
        allowed: Shape (S, A).
        is_best: Shape (V, S, A).
        values: U, shape (V, S).
        tie: A difference in Q or in U up to this size may be the solver's error.
        at_a_cap: Shape (S,).
    """

    states: IntArray
    lines: list[Lines]
    allowed: BoolArray
    is_best: BoolArray
    values: FloatArray
    tie: float
    at_a_cap: BoolArray

    @cached_property
    def checked(self) -> BoolArray:
        """False in the states that the cap distorts. Shape (S,)."""
        return np.asarray(~self.at_a_cap & (self.is_best == self.is_best[0]).all(axis=(0, 2)))

    def only_best(self, action: int) -> BoolArray:
        """The checked states in which this action is best and no other is. Shape (S,)."""
        return np.asarray(self.checked & self._is_only_best[0, :, action])

    def worse(self, action: int) -> BoolArray:
        """The checked states in which this action is allowed and not best. Shape (S,)."""
        return np.asarray(self.checked & self.allowed[:, action] & ~self.is_best[0, :, action])

    def thresholds(self, action: int, column: int, direction: int) -> FloatArray:
        """`Lines.first` of the states in which only this action is best, shape (lines,).

        It is NaN on a line where the action is never allowed below the caps, or where the charge moves it.
        """
        lines = self.lines[column]
        usable = self.allowed[:, action] & ~self.at_a_cap
        firsts = np.array([lines.first(usable & alone[:, action], direction) for alone in self._is_only_best])
        return np.where(lines.any(usable) & (firsts == firsts[0]).all(axis=0), firsts[0], np.nan)

    @cached_property
    def _is_only_best(self) -> BoolArray:
        return np.asarray(self.is_best & (self.is_best.sum(axis=2, keepdims=True) == 1))


class _Answer(NamedTuple):
    """One solve's U (S,) and regrets (S, A), with an allowance for what its last iteration left undone."""

    values: FloatArray
    regret: FloatArray
    error: float


def best_actions(model: Network | Model) -> BestActions:
    """Solve a model, or a network with full feedback. It raises and warns as `solve` does."""
    definition = Definition(cast(Model, model))
    problem = model if isinstance(model, Network) else listing_of(model)
    if isinstance(problem, Network):
        require_room(problem, BYTES_PER_ENTRY * len(definition.actions))
        states = all_states(problem)
        allowed = np.ones((len(states), len(definition.actions)), dtype=bool)
    else:
        states = problem.states
        allowed = problem.allowed
    lines = [Lines(states, column) for column in range(states.shape[1])]

    plain = _answer(problem, states)
    scaled = _answer(_repriced(problem, SCALE, {}), states)
    q_noise = np.abs(plain.regret - scaled.regret / SCALE).max()
    u_noise = np.abs(plain.values - scaled.values / SCALE).max()

    answers = [plain]
    at_a_cap = definition.at_the_top(states, definition.capped)
    if at_a_cap.any():
        charges = {column: _charge(lines[column], plain.values) for column in definition.capped}
        try:
            answers.append(_answer(_repriced(problem, 1, charges), states))
        except NoSingleOptimum:  # Some states cannot escape the cap, so it alone keeps their cost finite.
            at_a_cap[:] = True
    tie = max(one.error for one in answers) + NOISE_MARGIN * float(max(q_noise, u_noise))
    return BestActions(
        states=states,
        lines=lines,
        allowed=allowed,
        is_best=np.array([allowed & (one.regret <= tie) for one in answers]),
        values=np.array([one.values for one in answers]),
        tie=tie,
        at_a_cap=at_a_cap,
    )


def _answer(problem: Network | Listing, states: IntArray) -> _Answer:
    try:
        if isinstance(problem, Network):
            solution = solve(problem, FINEST, PATIENCE)
        else:
            solution = solve_listing(problem, FINEST, PATIENCE)
    except NotConverged as stop:  # Its advice is about arguments that the caller does not have.
        raise NotConverged(
            f"ties cannot be told, as after {PATIENCE:,} iterations the optimal cost "
            f"{lies_between(stop.bounds)}. The costs may be too far apart, or the chain mix too slowly",
            stop.bounds,
        ) from None
    q = solution.q(states)
    # A further iteration would move U by at most the distance of the proven bounds. This allows for as many
    # again as the solve has taken.
    error = (solution.bounds[1] - solution.bounds[0]) * solution.iterations
    return _Answer(solution.value(states), q - q.min(axis=1, keepdims=True), error)


def _charge(lines: Lines, values: FloatArray) -> float:
    """What a slot at the top of this variable is charged. It is negative if more of it is better."""
    _, _, rises = lines.rises(values)
    steepest = rises[np.abs(rises).argmax()] if len(rises) else np.ptp(values)
    return OVERCHARGE * float(np.float32(steepest))  # Rounded, so that equal receivers stay equal.


def _repriced(problem: Network | Listing, scale: float, charges: dict[int, float]) -> Network | Listing:
    """With `charges` for a slot at the top of the variables in those columns, and all costs times `scale`.

    The result has no capped variable, so that its solve does not warn again.
    """
    if isinstance(problem, Network):
        penalties = costs_of(problem).up_to(problem.v_max)
        for column, charge in charges.items():
            penalties[column - 1, -1] += abs(charge)  # It could be negative only by rounding.
        c_tx = scale * problem.c_tx
        c_s = scale * problem.c_s
        return dataclasses.replace(problem, weights=scale, penalty=penalties.tolist(), c_tx=c_tx, c_s=c_s)
    definition = copy.copy(problem.definition)
    definition.capped = []
    costs = problem.costs.copy()
    for column, charge in charges.items():
        costs[definition.at_the_top(problem.states, [column])] += charge
    return dataclasses.replace(problem, definition=definition, costs=scale * costs)
