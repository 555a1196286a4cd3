"""Choose what a simulated score is measured against: the exact optimum, or else a plan and a lower bound.

Work is done *unasked* only if it takes at most a few minutes. Longer work waits until the user asks for it.
"""

import warnings
from collections.abc import Callable
from contextlib import suppress
from typing import Any, NamedTuple

from gossip_env import Model, Network, SharedChannels
from gossip_env.network.parameters import checked_network, is_limited, with_full_feedback
from gossip_env.support.arguments import whole
from oracle.bound.cached import relaxed_bound
from oracle.cache import stored
from oracle.channels.planning import index_plan
from oracle.channels.relaxation import relaxation_of
from oracle.errors import NoSingleOptimum, NotConverged, TooLarge, Unsettled
from oracle.exact.beliefs.solving import is_distorted, obstacle
from oracle.exact.rvi import remembered_solution
from oracle.exact.solution import Solution
from oracle.exact.tables import is_solved_unasked, new_values
from oracle.law.listing import listing_of
from oracle.law.shared import shared_listing
from oracle.planner.planning import Plan, basis_of, network_plan, plan_file
from oracle.scoring.bracket import under_the_bound
from oracle.scoring.second_core import bound_meanwhile

UNASKED_WORK = 150_000  # A plan that needs more, about five minutes, is made only when the user asks for it.


class Yardstick(NamedTuple):
    """What could be had. `notes` says why anything is missing.

    Attributes:
        control: A U and Q of the true state, which narrow a score's interval.
    """

    solution: Solution | None = None
    plan: Plan | None = None
    lower_bound: float | None = None
    notes: tuple[str, ...] = ()
    control: Solution | Plan | None = None

    @property
    def regret_against(self) -> Solution | None:
        """The solution, if it has a Q of the true state. A cost is then its optimum plus the mean regret."""
        return None if self.solution is None or is_limited(self.solution.network) else self.solution


def plan(network: Network | SharedChannels, seed: int = 0, *, progress_bar: bool = True) -> Plan:
    """A near-optimal policy, with its U and Q. A network's is kept on disk, so a second call is quick.

    With limited feedback it is fitted on beliefs, and acts through `predict`. For `SharedChannels` it is the
    best index policy that is found. If its simulated cost has not settled, or rests on too few events, it has
    a note that says so, and there is a warning.

    Args:
        network: `SharedChannels`, or a network of up to about a million links. A larger one raises
            `TooLarge`.
        seed: Fixes the random draws of the fit and of the simulation.
        progress_bar: Whether to show one while planning.
    """
    seed = whole("seed", seed)
    if isinstance(network, SharedChannels):
        planned: Plan = index_plan(shared_listing(network), seed, progress_bar)
    else:
        planned = network_plan(network, seed, progress_bar)
    for note in planned.notes:
        warnings.warn(note, Unsettled, stacklevel=2)
    return planned


def lower_bound(network: Network | SharedChannels, *, progress_bar: bool = True) -> float:
    """A proven lower bound on the optimal average cost, for any network. It is kept on disk.

    With limited feedback it is at least that of full feedback, or that optimum if it is quick to solve. For
    `SharedChannels` it lets the limit on channels hold only on average, and is too quick to be kept.
    """
    if isinstance(network, SharedChannels):
        return relaxation_of(shared_listing(network), progress_bar).bound
    seeing = with_full_feedback(checked_network(network))
    bound = relaxed_bound(network, progress_bar)
    if is_limited(network) and network.alpha > 0 and is_solved_unasked(seeing, on_any_machine=True):
        with suppress(NotConverged, TooLarge):
            return max(bound, remembered_solution(seeing).bounds[0])
    return bound


def exact_yardstick(network: Any) -> Yardstick:
    """The optimum, however long it takes."""
    solution = remembered_solution(network)
    if not is_limited(network):
        return Yardstick(solution)
    return Yardstick(solution, control=remembered_solution(with_full_feedback(network)))


def yardstick_of(network: Network | Model | SharedChannels, on_any_machine: bool = False) -> Yardstick:
    """The best yardstick that can be had unasked.

    Args:
        on_any_machine: Solve only what fits in any machine's memory, so that all machines choose alike.
    """
    if isinstance(network, SharedChannels):
        return _shared_yardstick(network)
    if not isinstance(network, Network):
        return model_yardstick(network)
    if is_limited(network):
        return _over_beliefs(network, on_any_machine)
    notes: list[str] = []
    try:
        if is_solved_unasked(network, on_any_machine):
            return exact_yardstick(network)
        new_values(network)
        notes.append(
            "no exact gap, as solving would take many minutes: ask for it with simulate(regret=True)"
        )
    except TooLarge:
        pass
    except NotConverged as error:
        notes.append(f"no exact gap: {error}")
    with bound_meanwhile(network) as proven:
        planned, bound = _plan_and_bound(network, proven, notes)
    return Yardstick(None, planned, bound, tuple(notes), planned)


def model_yardstick(model: Model) -> Yardstick:
    """A model has its optimum for a yardstick, or else none, with a note that says why."""
    try:
        listing_of(model, asked=False)
        return Yardstick(remembered_solution(model))
    except (TooLarge, NotConverged, NoSingleOptimum) as error:
        return Yardstick(notes=(f"no yardstick, and so no gap: {error}",))


def _shared_yardstick(shared: SharedChannels) -> Yardstick:
    """The optimum where the users are few, and else the plan and the bound, if each user can be listed."""
    notes = []
    try:
        listing = shared_listing(shared, asked=False)
    except TooLarge as error:
        return Yardstick(notes=(f"no yardstick, and so no gap, as a user is too large: {error}",))
    try:
        if listing.is_solved_unasked():
            return exact_yardstick(shared)
    except (TooLarge, NotConverged, NoSingleOptimum) as error:
        notes.append(f"no exact gap: {error}")
    planned, bound = _plan_and_bound(shared, lambda: lower_bound(shared), notes)
    return Yardstick(None, planned, bound, tuple(notes), planned)


def _over_beliefs(network: Network, on_any_machine: bool) -> Yardstick:
    """The yardstick for limited feedback. That of full feedback gives its control variate."""
    seeing = yardstick_of(with_full_feedback(network), on_any_machine)
    notes = []
    control = seeing.solution or seeing.plan
    try:
        if obstacle(network) is None:
            if not is_distorted(solution := remembered_solution(network)):
                return Yardstick(solution, control=control)
            notes.append("no exact gap, as the optimum over beliefs leaves out the cap: raise v_max")
    except NotConverged as error:
        notes.append(f"no exact gap: {error}")
    planned, bound = _plan_and_bound(network, lambda: lower_bound(network), notes)
    return Yardstick(None, planned, bound, tuple(notes), control)


def _plan_and_bound(
    network: Network | SharedChannels, proven: Callable[[], float], notes: list[str]
) -> tuple[Plan | None, float | None]:
    """Adds a note for each that cannot be had."""
    planned = bound = None
    try:
        planned = plan(network) if isinstance(network, SharedChannels) else _unasked_plan(network)
    except (TooLarge, MemoryError) as error:
        notes.append(f"no best known cost: {str(error) or 'out of memory'}")
    try:
        bound = proven()
    except MemoryError:
        notes.append("no lower bound: out of memory")
    if planned and (fault := under_the_bound(planned.interval, bound)):
        notes.append(f"no best known cost, as for the plan {fault}")
        return None, bound
    return planned, bound


def _unasked_plan(network: Network) -> Plan:
    if basis_of(with_full_feedback(network)).work > UNASKED_WORK and stored(plan_file(network)) is None:
        raise TooLarge(
            "planning would take many minutes: call oracle.plan, or gossip solve --approximate, once"
        )
    return plan(network)
