"""Simulate an index policy on `SharedChannels` by counting the users in each state.

Users of one kind in one state are exchangeable under such a policy. So a slot moves counts, by multinomial
draws, and its work is bounded by the kinds' states however many users there are.

The cost is estimated with a control variate, Σ_users (E[U(next state)] − U(state)), whose long-run mean is 0
for any U. With U from the relaxation, cost and control add up to the lower bound plus a small regret, and
that has far less noise than the cost.
"""

from typing import Any, NamedTuple

import numpy as np

from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel
from oracle.intervals import controlled_mean, cut_cycle_error, plain_mean
from oracle.law.shared import SharedListing

LANES = 10  # Independent runs: enough to fit the control's slope, and few, as each needs its own warm-up.
FIRST_SLOTS = 50  # In each lane, in the first round. Each later round doubles them, and is counted alone.
MOST_SLOTS = 2**22  # In one round,
MOST_MOVES = 2**28  # and so many moves of a state's users over its lanes. Either takes some ten seconds.
WIDTH = 1e-3  # Of the 95% interval, as a share of the cost.
TRIAL_WIDTH = 0.05  # The same for a trial, as a share of what a better policy could gain.
SURELY = 0.99  # The confidence at which a run is taken to be still drifting. A false alarm costs a round.
FEW_USERS = 8  # Up to so many in a state each make a draw of their own, which is quicker than binomial ones.
BLOCK = 64  # States are searched for users a block at a time, and an empty block is skipped.


class PlanCost(NamedTuple):
    """A long-run cost and half of its 95% interval. `notes` says if that is unsure, or wider than `WIDTH`."""

    cost: float
    half: float
    notes: tuple[str, ...] = ()
    is_exact: bool = False


class _RankedChain(NamedTuple):
    """The states of all kinds, numbered by falling priority. Row 2 · state + action has that slot.

    Attributes:
        few_users: `FEW_USERS`.
        willing: So many of the first states send if they get a channel.
        starts, targets, chances: The transitions, as a CSR matrix.
        terms: Each row's expected cost and its control, shape (rows, 2).
    """

    channels: int
    few_users: int
    willing: int
    starts: IntArray
    targets: IntArray
    chances: FloatArray
    terms: FloatArray


def estimated_cost(
    shared: SharedListing, ranks: IntArray, values: FloatArray, seed: list[int], bound: float = np.inf
) -> PlanCost:
    """Play in rounds from the start state, until the cost has settled and its interval is narrow.

    Args:
        ranks: The priority of each state of each kind in turn. Those above 0 are all different.
        values: U, in the same order.
        bound: A lower bound, for a trial. Far above that, a wider interval will do.
    """
    chain, first_counts = _chain_of(shared, ranks, values)
    counts = np.tile(first_counts, (LANES, 1))
    rng = np.random.default_rng(seed)
    moves_per_slot = LANES * min(shared.definition.users, len(ranks))
    slots = FIRST_SLOTS
    earlier = _round(chain, counts, slots, rng)[0]
    while True:
        slots *= 2
        means, series = _round(chain, counts, slots, rng)
        cost, half = controlled_mean(means.sum(axis=1), means[:, 1], 0.95)
        half = max(half, cut_cycle_error(series))  # The lanes all agree where nothing is random.
        allowance = max(WIDTH * abs(cost), TRIAL_WIDTH * (cost - bound)) / 2
        change = means.sum(axis=1) - earlier.sum(axis=1)
        has_settled = _is_zero(change, allowance) and _is_zero(means[:, 1], allowance)
        if has_settled and half <= allowance:
            return PlanCost(cost, half)
        if slots >= MOST_SLOTS or slots * moves_per_slot >= MOST_MOVES:
            doubt = f"has an interval wider than {WIDTH:.1%}" if has_settled else "is still drifting"
            return PlanCost(cost, half, (f"after {2 * slots:,} slots in each lane, the plan's cost {doubt}",))
        earlier = means


def _is_zero(by_lane: FloatArray, allowance: float) -> bool:
    """Whether the lanes' mean is within the allowance of 0, or within its noise."""
    mean, noise = plain_mean(by_lane, SURELY)
    return abs(mean) <= max(noise, allowance)


def _chain_of(shared: SharedListing, ranks: IntArray, values: FloatArray) -> tuple[_RankedChain, IntArray]:
    """The chain, and how many users start in each of its states."""
    from scipy.sparse import block_diag

    moves = block_diag([kind.transitions for kind in shared.kinds], format="csr")
    costs = np.concatenate([kind.costs.ravel() for kind in shared.kinds])
    terms = np.column_stack([costs, moves @ values - values.repeat(2)])
    order = np.argsort(-ranks, kind="stable")
    number_of = np.argsort(order)
    rows = np.column_stack([2 * order, 2 * order + 1]).ravel()
    moves = moves[rows]
    starts = moves.indptr.astype(np.int64)
    chain = _RankedChain(
        shared.channels,
        FEW_USERS,
        int((ranks > 0).sum()),
        starts,
        number_of[moves.indices],
        moves.data,
        terms[rows],
    )
    counts = np.zeros(len(ranks), dtype=np.int64)
    counts[number_of[shared.firsts]] = shared.counts  # A kind's first state is its start.
    return chain, counts


def _round(
    chain: _RankedChain, counts: IntArray, slots: int, rng: np.random.Generator
) -> tuple[FloatArray, FloatArray]:
    """Play on in each lane of `counts` (lanes, states).

    Returns each lane's mean cost and control (lanes, 2), and each slot's mean of their sum (slots,).
    """
    means = np.empty((len(counts), 2))
    series = np.zeros(slots)
    for lane, own_counts in enumerate(counts):
        terms = np.zeros((slots, 2))
        blocks = np.ones((2, -(-len(own_counts) // BLOCK)), dtype=bool)
        _play(chain, own_counts, np.zeros_like(own_counts), blocks[0], blocks[1], terms, rng)
        means[lane] = terms.mean(axis=0)
        series += terms.sum(axis=1) / len(counts)
    return means, series


@kernel()
def _play(
    chain: _RankedChain,
    counts: IntArray,
    after: IntArray,
    used: Any,
    used_after: Any,
    terms: FloatArray,
    rng: Any,
) -> None:
    """Play an even number of slots, and add each one's cost and control to `terms` (slots, 2).

    `counts` changes in place, and `after` is 0. `used` and `used_after` say which of their blocks may have
    users.
    """
    for slot in range(len(terms)):
        free = chain.channels
        for block in range(len(used)):
            if not used[block]:
                continue
            used[block] = False
            for state in range(block * BLOCK, min((block + 1) * BLOCK, len(counts))):
                if not counts[state]:
                    continue
                sending = min(counts[state], free) if state < chain.willing else 0
                free -= sending
                for row, users in ((2 * state, counts[state] - sending), (2 * state + 1, sending)):
                    terms[slot, 0] += users * chain.terms[row, 0]
                    terms[slot, 1] += users * chain.terms[row, 1]
                    entry = chain.starts[row]
                    last = chain.starts[row + 1] - 1
                    chance_left = 1.0
                    while users > chain.few_users and entry < last:  # A multinomial draw, as binomial ones.
                        chance = chain.chances[entry]
                        moved = rng.binomial(users, chance / max(chance_left, chance))
                        _add(chain.targets[entry], moved, after, used_after)
                        users -= moved
                        chance_left -= chance
                        entry += 1
                    if entry == last:
                        _add(chain.targets[last], users, after, used_after)
                        continue
                    for _ in range(users):
                        drawn = _search(chain.chances, entry, last, chance_left * rng.random())
                        _add(chain.targets[drawn], 1, after, used_after)
                counts[state] = 0
        counts, after = after, counts
        used, used_after = used_after, used


@helper
def _add(state: int, users: int, counts: IntArray, used: Any) -> None:
    counts[state] += users
    used[state // BLOCK] = True


@helper
def _search(chances: FloatArray, entry: int, last: int, drawn: float) -> int:
    """The first entry at which the chances from this one on add up to more than `drawn`."""
    while entry < last and drawn >= chances[entry]:
        drawn -= chances[entry]
        entry += 1
    return entry
