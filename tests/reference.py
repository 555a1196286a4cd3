"""The model written again, naively and with nothing from the product but a `Network`'s numbers."""

import math
from collections import defaultdict
from itertools import accumulate, product

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from gossip_env import Network


def samples(network):
    return network.sampling == "slot"


def age_cost(network, state):
    weights = np.full(network.receivers, network.weights)
    penalty = network.penalty
    own = (
        penalty
        if isinstance(penalty, tuple) and not isinstance(penalty[0], float)
        else [penalty] * len(weights)
    )
    named = {"linear": lambda v: v, "square": lambda v: v * v, "log": lambda v: math.log(1 + v)}
    return sum(
        weight * (named[f](v) if f in named else f[min(v, len(f) - 1)])
        for weight, f, v in zip(weights, own, state[1:], strict=True)
    )


def states_of(network):
    ages = range(network.v_max + 1)
    return [
        state
        for state in product(ages, repeat=1 + network.receivers)
        if state[0] == min(state) * samples(network)
    ]


def successors(network, state, action):
    """{next state: chance}, in the paper's order of events, over every subset of links."""
    result = defaultdict(float)
    chances = network.links
    links = list(zip(*np.nonzero(chances), strict=True))
    for change, chance in ((0, 1 - network.alpha), (1, network.alpha)):
        aged = [min(age + change, network.v_max) for age in state]
        if 1 <= action <= network.receivers:
            p = network.delivery[action - 1]
            v_tx = aged[0] * samples(network)
            result[(v_tx, *aged[1:])] += chance * (1 - p)
            result[(v_tx, *aged[1:action], aged[0], *aged[action + 1 :])] += chance * p
            continue
        for successes in product((False, True), repeat=len(links)):
            after = [0 if action else aged[0] * samples(network), *aged[1:]]
            weight = chance
            for (sender, listener), success in zip(links, successes, strict=True):
                weight *= chances[sender, listener] if success else 1 - chances[sender, listener]
                if success:
                    after[1 + listener] = min(after[1 + listener], aged[1 + sender])
            result[tuple(after)] += weight
    return {after: chance for after, chance in result.items() if chance > 0}


def dense_model(network):
    """Transitions [action, from, to] and costs [state, action]."""
    states = states_of(network)
    number = {state: index for index, state in enumerate(states)}
    prices = [0, *[network.c_tx] * network.receivers, *[network.c_s] * samples(network)]
    moves = np.zeros((len(prices), len(states), len(states)))
    for (index, state), action in product(enumerate(states), range(len(prices))):
        for after, chance in successors(network, state, action).items():
            moves[action, index, number[after]] = chance
    return moves, np.array([[age_cost(network, state) + price for price in prices] for state in states])


def optimum_by_linear_program(network, transmit_rate=1, sample_rate=1, by_action=()):
    """The least cost of an occupation measure: x ≥ 0, Σ x = 1, and each state's inflow equals its outflow."""
    moves, costs = dense_model(network)
    balance = np.hstack([np.eye(len(costs)) - matrix.T for matrix in moves])
    equations = np.vstack([balance, np.ones(costs.size)])
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    action = np.repeat(np.arange(len(moves)), len(costs))
    used = [(action >= 1) & (action <= network.receivers), action > network.receivers]
    used += [action == limited for limited in range(len(by_action))]
    return linprog(
        costs.T.ravel(),
        used,
        [transmit_rate, sample_rate, *by_action],
        equations,
        np.eye(len(equations))[-1],
        options=tight,
    ).fun


def bellman_update(model, values, step):
    """One unreduced update on explicit matrices, with U(0) = 0, and the least and greatest TU − U."""
    change = (model.costs + np.column_stack([moves @ values for moves in model.transitions])).min(
        axis=1
    ) - values
    updated = values + step * change
    return updated - updated[0], (change.min(), change.max())


def limit_by_squaring(chain):
    """The long-run distribution from state 0: row 0 of the lazy chain to the power 2²⁰⁰."""
    power = (chain + np.eye(len(chain))) / 2
    for _ in range(200):
        power = power @ power
        power /= power.sum(axis=1, keepdims=True)
    return power[0]


CHANCES = st.integers(0, 20).map(lambda twentieths: twentieths / 20)
SOME_CHANCE = CHANCES.filter(bool)
COSTS = st.integers(0, 24).map(lambda quarters: quarters / 4)


PENALTIES = st.sampled_from(["linear", "square", "log"]) | st.lists(COSTS, min_size=1, max_size=7).map(
    lambda steps: tuple(accumulate(steps))
)


@st.composite
def networks(draw, receivers=(2,), symmetric=False, v_max=5, family=False, sampling=("slot", "instant")):
    """With `family`, also other weights, penalties and kinds of sampling."""
    n = draw(st.sampled_from(receivers))
    p = draw(CHANCES if symmetric else st.tuples(*[CHANCES] * n))
    p_v = draw(CHANCES if symmetric else st.tuples(*[st.tuples(*[CHANCES] * n)] * n))
    cap = draw(st.integers(1, v_max if n <= 2 else 3))
    others = {}
    if family:
        others = {
            "weights": draw(COSTS.filter(bool) if symmetric else st.tuples(*[COSTS] * n)),
            "penalty": draw(PENALTIES if symmetric else PENALTIES | st.tuples(*[PENALTIES] * n)),
            "sampling": draw(st.sampled_from(sampling)),
        }
    return Network(draw(SOME_CHANCE), p, p_v, draw(COSTS), draw(COSTS), cap, n, **others)


def any_networks(**options):
    """The paper's model and the rest of the family, about as often."""
    return networks(**options) | networks(**options, family=True)
