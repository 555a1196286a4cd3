"""The model written again, naively and with nothing from the product but a `Network`'s numbers."""

from collections import defaultdict
from itertools import product

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from gossip_env import Network


def states_of(network):
    ages = range(network.v_max + 1)
    return [state for state in product(ages, repeat=1 + network.receivers) if state[0] == min(state)]


def successors(network, state, action):
    """{next state: chance}, in the paper's order of events, over every subset of links."""
    result, chances = defaultdict(float), network.links
    links = list(zip(*np.nonzero(chances), strict=True))
    for change, chance in ((0, 1 - network.alpha), (1, network.alpha)):
        aged = [min(age + change, network.v_max) for age in state]
        if 1 <= action <= network.receivers:
            p = network.delivery[action - 1]
            result[tuple(aged)] += chance * (1 - p)
            result[(*aged[:action], aged[0], *aged[action + 1 :])] += chance * p
            continue
        for successes in product((False, True), repeat=len(links)):
            after, weight = [0 if action else aged[0], *aged[1:]], chance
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
    prices = [0, *[network.c_tx] * network.receivers, network.c_s]
    moves = np.zeros((len(prices), len(states), len(states)))
    for (index, state), action in product(enumerate(states), range(len(prices))):
        for after, chance in successors(network, state, action).items():
            moves[action, index, number[after]] = chance
    return moves, np.array([[sum(state[1:]) + price for price in prices] for state in states])


def optimum_by_linear_program(network):
    """The least cost of an occupation measure: x ≥ 0, Σ x = 1, and each state's inflow equals its outflow."""
    moves, costs = dense_model(network)
    balance = np.hstack([np.eye(len(costs)) - matrix.T for matrix in moves])
    equations = np.vstack([balance, np.ones(costs.size)])
    tight = {"primal_feasibility_tolerance": 1e-10, "dual_feasibility_tolerance": 1e-10}
    return linprog(costs.T.ravel(), A_eq=equations, b_eq=np.eye(len(equations))[-1], options=tight).fun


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


@st.composite
def networks(draw, receivers=(2,), symmetric=False, v_max=5):
    n = draw(st.sampled_from(receivers))
    p = draw(CHANCES if symmetric else st.tuples(*[CHANCES] * n))
    p_v = draw(CHANCES if symmetric else st.tuples(*[st.tuples(*[CHANCES] * n)] * n))
    cap = draw(st.integers(1, v_max if n <= 2 else 3))
    return Network(draw(SOME_CHANCE), p, p_v, draw(COSTS), draw(COSTS), cap, n)
