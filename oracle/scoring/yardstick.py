"""What a simulated score is measured against: the exact optimum, or else a plan and a bound."""

from typing import NamedTuple

from gossip_env import Network
from oracle.errors import NotConverged, TooLarge
from oracle.exact.rvi import remembered_solution
from oracle.exact.solution import Solution
from oracle.exact.tables import is_solved_unasked, new_values
from oracle.large.cache import stored
from oracle.large.planner import Plan, basis_of, plan, plan_file
from oracle.large.second_core import bound_meanwhile

UNASKED_WORK = 150_000  # A plan that needs more, about five minutes, is made only when the user asks for it.


class Yardstick(NamedTuple):
    """What could be had. `notes` says why anything is missing."""

    solution: Solution | None = None
    plan: Plan | None = None
    lower_bound: float | None = None
    notes: tuple[str, ...] = ()


def yardstick_of(network: Network, on_any_machine: bool = False) -> Yardstick:
    """The best one in reach, or in any machine's reach."""
    notes: list[str] = []
    try:
        if is_solved_unasked(network, on_any_machine):
            return Yardstick(remembered_solution(network))
        new_values(network)
        notes.append(
            "no exact gap, as solving would take many minutes: ask for it with simulate(regret=True)"
        )
    except TooLarge:
        pass
    except NotConverged as error:
        notes.append(f"no exact gap: {error}")
    planned = bound = None
    with bound_meanwhile(network) as proven:
        try:
            planned = _unasked_plan(network)
        except (TooLarge, MemoryError) as error:
            notes.append(f"no best known cost: {str(error) or 'out of memory'}")
        try:
            bound = proven()
        except MemoryError:
            notes.append("no lower bound: out of memory")
    return Yardstick(None, planned, bound, tuple(notes))


def _unasked_plan(network: Network) -> Plan:
    if basis_of(network).work > UNASKED_WORK and stored(plan_file(network)) is None:
        raise TooLarge(
            "planning would take many minutes: call oracle.plan, or gossip solve --approximate, once"
        )
    return plan(network)
