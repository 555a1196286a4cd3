"""Small random `SharedChannels`, and naive dense answers about them."""

from functools import reduce
from itertools import product

import numpy as np
from hypothesis import strategies as st
from scipy.linalg import block_diag
from scipy.optimize import linprog

import oracle
from gossip_env import SharedChannels
from tests.random_models import Tabular, tabular_models


@st.composite
def small_channels(draw):
    """Up to three users of up to two kinds, which may be periodic, have traps, and be forbidden to send."""
    kinds = draw(st.lists(tabular_models(most_states=4, actions=2), min_size=1, max_size=2))
    users = [*kinds, *draw(st.lists(st.sampled_from(kinds), max_size=3 - len(kinds)))]
    return SharedChannels(users, draw(st.integers(1, 2)))


def as_one_model(shared):
    """All users together, with an action for each set of senders."""
    dense = [user.dense() for user in shared.users]
    chances = []
    costs = []
    for sends in product((0, 1), repeat=len(dense)):
        if sum(sends) <= shared.channels:
            own = [
                (moves[:, action], cost[:, action])
                for (moves, cost), action in zip(dense, sends, strict=True)
            ]
            chances.append(reduce(np.kron, [moves for moves, _ in own]))
            costs.append(reduce(np.add.outer, [cost for _, cost in own]).ravel())
    chances = np.stack(chances, axis=1)
    costs = np.broadcast_to(np.transpose(costs)[:, :, None], chances.shape)
    first = np.ravel_multi_index(shared.start, [len(user.masks) for user in shared.users])
    return Tabular(chances, costs, np.ones(chances.shape[:2], dtype=bool), int(first))


def relaxed_optimum(shared):
    """A linear program over each kind's shares of time, with the limit on channels on average."""
    equations = []
    totals = []
    costs = []
    sends = []
    for kind, count in zip(shared.kinds, np.bincount(shared.kind_of), strict=True):
        law = oracle.sparse_model(kind)
        states = len(law.states)
        balance = np.hstack([np.eye(states) - moves.toarray().T for moves in law.transitions])
        equations.append(np.vstack([balance, np.ones(2 * states)]))
        totals += [0] * states + [count]
        costs += law.costs.T.ravel().tolist()
        sends += [0] * states + [1] * states
    found = linprog(costs, [sends], [shared.channels], block_diag(*equations), totals)
    assert found.success
    return found.fun
