"""Small random models whose law is known as dense arrays, and that law's optimum by a linear program."""

from dataclasses import dataclass

import numpy as np
from hypothesis import strategies as st
from scipy.optimize import linprog

from gossip_env import Model


@dataclass(frozen=True, eq=False)
class Tabular(Model):
    """`chances` is [state, action, next state], `costs` is too, and `masks` is [state, action]."""

    chances: np.ndarray
    costs: np.ndarray
    masks: np.ndarray
    first: int = 0

    @property
    def actions(self):
        return tuple(f"action_{number}" for number in range(self.masks.shape[1]))

    @property
    def variables(self):
        return {"place": range(len(self.masks))}

    @property
    def start(self):
        return (self.first,)

    def allowed(self, state, action):
        return self.masks[state[0], action]

    def step(self, state, action, rng):
        following = rng.categorical(self.chances[state[0], action])
        return [following], self.costs[state[0], action, following]

    def dense(self):
        """Transitions [state, action, next state] and mean costs [state, action], as played."""
        played = np.arange(self.masks.shape[1]) * self.masks
        rows = np.arange(len(played))[:, None]
        return self.chances[rows, played], (self.chances * self.costs).sum(axis=2)[rows, played]


@st.composite
def tabular_models(draw, most_states=7, actions=None):
    """With few successors to a slot, so that periodic chains, transient states and traps are all common."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    states = draw(st.integers(1, most_states))
    actions = actions or draw(st.integers(1, 3))
    successors = draw(st.integers(1, 3))
    chances = np.zeros((states, actions, states))
    for slot in np.ndindex(states, actions):
        np.add.at(chances[slot], rng.integers(states, size=successors), rng.dirichlet([2] * successors))
    masks = rng.random((states, actions)) < 0.8
    masks[:, 0] = True
    return Tabular(chances, rng.normal(2, 2, chances.shape), masks, int(rng.integers(states)))


def optimal_costs(model):
    """Each state's optimal cost g: the greatest with  g ≤ P g  and  g + h ≤ cost + P h  for some h."""
    transitions, costs = model.dense()
    states, actions = costs.shape
    own = np.repeat(np.eye(states), actions, axis=0)
    leaving = own - transitions.reshape(-1, states)
    limits = np.block([[leaving, 0 * own], [own, leaving]])
    objective = np.r_[-np.ones(states), np.zeros(states)]
    found = linprog(objective, limits, np.r_[np.zeros(costs.size), costs.ravel()], bounds=(None, None))
    assert found.success
    return found.x[:states]


def least_constrained_cost(model, limits):
    """The least cost from the start with each action's share at most `limits`, or None if there is none.

    This is the linear program for any chain structure. x is the long-run share of each state and action, and
    y carries the start's mass to where x is.
    """
    transitions, costs = model.dense()
    states, actions = costs.shape
    own = np.repeat(np.eye(states), actions, axis=0).T
    leaving = own - transitions.reshape(-1, states).T
    equations = np.block([[leaving, 0 * own], [own, leaving]])
    played = (np.arange(actions) * model.masks).ravel()
    used = np.hstack([np.eye(actions)[played].T, np.zeros((actions, costs.size))])
    objective = np.r_[costs.ravel(), np.zeros(costs.size)]
    found = linprog(objective, used, limits, equations, np.eye(2 * states)[states + model.first])
    assert found.status in (0, 2)
    return found.fun
