"""Check a solution numerically against the paper's lemmas and theorems.

The paper is Hasan and Arafa, "Semantic Freshness Optimal Sampling and Transmission for Gossiping Receivers".
Each check measures, in every state, by how much its inequality is broken, and reports the worst.

A state s is the ages (v_tx, v_1, …, v_N), and s ≼ s' means that no age of s is greater than that of s'. U is
the relative value and Q the action value, both as costs. Action 0 idles, action i serves receiver i, and
action N + 1 samples. p is a transmission's probability of success, and p_v that of a gossip link.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, permutations, product
from typing import Literal

import numpy as np

from gossip_env import Model, Network, SharedChannels
from gossip_env.network.dynamics import forced_step
from gossip_env.network.parameters import has_equal_links, require_full_feedback
from gossip_env.network.text import state_text
from gossip_env.support.arguments import real
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.exact.solution import Solution
from oracle.law.limits import require_room
from oracle.law.states import all_states, index_of
from oracle.law.units import cost_unit
from oracle.structure.lines import Lines

# Lemma 1 is checked on at most so many of the 2^links outcomes of gossip, to bound its time.
MOST_OUTCOMES = 16
CLAIM_TOL = 1e-7  # As a share of `cost_unit`. U is less exact than the optimal cost.

# The positions of some states, and by how much the claim is broken in each.
Violations = Iterator[tuple[IntArray, FloatArray]]


@dataclass(frozen=True)
class Claim:
    """One of the paper's results, and whether a solution bears it out.

    Attributes:
        state, amount: For a claim that fails, the worst state and by how much.
        reason: For a claim that does not apply, why.
    """

    name: str
    statement: str
    status: Literal["holds", "fails", "does not apply"]
    state: tuple[int, ...] | None = None
    amount: float | None = None
    reason: str | None = None

    @property
    def verdict(self) -> str:
        """The result in words."""
        if self.state is not None:
            return f"fails at {state_text(self.state)}, by {self.amount:.3g}"
        return f"does not apply, because {self.reason}" if self.reason else self.status


@dataclass(frozen=True)
class _Solved:
    """All states of a network, with U and Q in each, and the tolerance for a tie."""

    network: Network
    states: IntArray
    u: FloatArray
    q: FloatArray
    tol: float


def check_claims(
    solution: Solution, tol: float | None = None, *, ignore_assumptions: bool = False
) -> dict[str, Claim]:
    """Every claim's result, by the keys "lemma_1" to "lemma_4", "theorem_1", "theorem_2" and "closing".

    Args:
        tol: Differences in U or Q up to this size are ties. By default 1e-7, or in proportion if all costs
            are far from 1.
        ignore_assumptions: Also test the claims that assume two interchangeable receivers on a network
            that lacks them, to find counterexamples.
    """
    if isinstance(solution, Model | SharedChannels):
        raise TypeError(f"solution must be what oracle.solve returns for a Network, got {solution!r}")
    network = solution.network
    require_full_feedback(network, "check_claims", "the paper claims nothing of beliefs")
    require_room(network, 64 * (network.receivers + 2))
    states = all_states(network)
    tol = CLAIM_TOL * cost_unit(network) if tol is None else real("tol", tol)
    solved = _Solved(network, states, solution.value(states), solution.q(states), tol)

    # Each of these is a reason why a claim does not apply, or None.
    alone = "there is only one receiver" if network.receivers == 1 else None
    equal = has_equal_links(network)
    unequal_links = alone or (None if equal or ignore_assumptions else "the links are not symmetric")
    unequal_receivers = unequal_links or (
        None if network.symmetric or ignore_assumptions else "the receivers' costs differ"
    )
    instant = None if network.samples else "sampling is instant"
    too_many = "it is stated for two receivers" if network.receivers > 2 and not ignore_assumptions else None
    weakest_link = min(network.links[network.links > 0], default=0)
    weak_gossip = "p_v < p" if weakest_link < network.delivery.max() else None
    free_transmission = "c_tx = 0" if network.c_tx == 0 else None
    trend = _TRENDS[int(_direction(network)[0])] if equal else "moves as p_v − p says"

    checks: list[tuple[str, str, Callable[[_Solved], Violations], str | None]] = [
        ("Lemma 1", "each outcome of each action preserves the order of states", _order_preservation, None),
        ("Lemma 2", "U never falls as an age grows", _monotonicity, None),
        ("Lemma 3", "U is the same when receivers are swapped", _symmetry, unequal_receivers),
        ("Lemma 4", "the older receiver is the better one to serve", _serve_older, unequal_receivers),
        ("Theorem 1", "where sampling is optimal, it stays so as v_tx grows", _sampling_threshold, instant),
        (
            "Theorem 2",
            f"Q(transmit) − Q(idle) {trend} as the age difference grows",
            _difference,
            unequal_links or too_many,
        ),
        (
            "Closing",
            "idling beats transmitting when v_tx is the fresher age",
            _closing,
            unequal_links or weak_gossip or free_transmission,
        ),
    ]
    return {check[0].lower().replace(" ", "_"): _judge(solved, *check) for check in checks}


_TRENDS = {-1: "never rises", 0: "is constant", 1: "never falls"}


def _judge(
    solved: _Solved, name: str, statement: str, check: Callable[[_Solved], Violations], reason: str | None
) -> Claim:
    """Run a check and report its worst violation, unless there is a `reason` why it does not apply."""
    if reason:
        return Claim(name, statement, "does not apply", reason=reason)
    worst = [
        (float(violation.max()), int(at[violation.argmax()])) for at, violation in check(solved) if len(at)
    ]
    amount, position = max(worst, key=lambda found: found[0], default=(0.0, 0))
    tol = 0 if check is _order_preservation else solved.tol  # That one compares ages, and not costs.
    if amount <= tol:
        return Claim(name, statement, "holds")
    return Claim(name, statement, "fails", tuple(solved.states[position].tolist()), amount)


def _order_preservation(e: _Solved) -> Violations:
    """s ≼ s'  ⇒  F(s) ≼ F(s'), where F is the environment's own step with each random event fixed."""
    # The pairs that differ by one in one age. Chains of them give the whole order.
    pairs = [Lines(e.states, node).neighbours() for node in range(1 + e.network.receivers)]
    links = int(np.count_nonzero(e.network.links))
    if 2**links <= MOST_OUTCOMES:
        outcomes = np.array(list(product([False, True], repeat=links)), dtype=bool)
    else:  # From no link to all links, the ones between drawn with a fixed seed.
        outcomes = (
            np.random.default_rng(0).random((MOST_OUTCOMES, links))
            < np.linspace(0, 1, MOST_OUTCOMES)[:, None]
        )
    sample = e.network.receivers + 1
    for action, changes in product(range(len(e.network.action_costs)), [False, True]):
        cases = product([False], outcomes) if action in (0, sample) else product([False, True], outcomes[:1])
        for delivers, gossip in cases:
            after = forced_step(e.network, e.states, action, changes, delivers, gossip)
            for lower, upper in pairs:
                yield lower, (after[:, lower] - after[:, upper]).max(axis=0).astype(np.float64)


def _monotonicity(e: _Solved) -> Violations:
    """s ≼ s'  ⇒  U(s) ≤ U(s')."""
    for node in range(1 + e.network.receivers):
        lower, _, rise = Lines(e.states, node).rises(e.u)
        yield lower, -rise


def _symmetry(e: _Solved) -> Violations:
    """U(…, v_i, …, v_j, …) = U(…, v_j, …, v_i, …)."""
    for i, j in combinations(range(1, e.states.shape[1]), 2):
        swapped = e.states.copy()
        swapped[:, [i, j]] = e.states[:, [j, i]]
        yield np.arange(len(e.u)), np.abs(e.u - e.u[index_of(e.network, swapped)])


def _serve_older(e: _Solved) -> Violations:
    """v_i ≥ v_j  ⇒  Q(s, i) ≤ Q(s, j)."""
    for i, j in permutations(range(1, e.states.shape[1]), 2):
        at = np.flatnonzero(e.states[:, i] >= e.states[:, j])
        yield at, e.q[at, i] - e.q[at, j]


def _sampling_threshold(e: _Solved) -> Violations:
    """Δ(k) ≤ 0  ⇒  Δ(k + 1) ≤ 0,  where Δ = Q(sample) − min Q(other actions) and k = v_tx."""
    delta = e.q[:, -1] - e.q[:, :-1].min(axis=1)
    lower, upper = Lines(e.states, 0).neighbours()
    optimal = delta[lower] <= e.tol
    yield upper[optimal], (delta[upper] - np.maximum(delta[lower], 0))[optimal]


def _direction(network: Network) -> FloatArray:
    """sign(p_v − p) for each receiver, by its strongest incoming link."""
    return np.asarray(np.sign(network.links.max(axis=0) - network.delivery))


def _difference(e: _Solved) -> Violations:
    """g(d + 1) − g(d) has the sign of p_v − p, or is 0.

    Here g = Q(serve the oldest receiver) − Q(idle), and d grows with that receiver's age.
    """
    for i, direction in enumerate(_direction(e.network), start=1):
        oldest = e.states[:, i] == e.states.max(axis=1)
        lower, _, rise = Lines(e.states, i).rises(e.q[:, i] - e.q[:, 0], oldest)
        yield lower, -direction * rise if direction else np.abs(rise)


def _closing(e: _Solved) -> Violations:
    """v_tx = min v_i  ⇒  Q(s, i) > Q(s, idle). The claim is strict, so a tie breaks it too."""
    at = np.flatnonzero(e.states[:, 0] == e.states[:, 1:].min(axis=1))
    yield at, e.q[at, 0] - e.q[at, 1 : 1 + e.network.receivers].min(axis=1) + min(2 * e.tol, e.network.c_tx)
