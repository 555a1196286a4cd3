"""Read the thresholds off a policy for two receivers.

A state is the ages (v_tx, v_1, v_2). The paper shows that an optimal policy samples once v_tx reaches a
threshold τ, and otherwise chooses between idling and transmitting by a threshold θ on the age difference d =
|v_1 − v_2|. Action 0 idles, actions 1 and 2 transmit, and action 3 samples.
"""

from dataclasses import dataclass

import numpy as np

from gossip_env import Network
from gossip_env.network.parameters import checked_network, require_full_feedback
from gossip_env.network.text import corners
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.law.states import all_states
from oracle.scoring.evaluation import likeliest_actions
from oracle.scoring.policies.forms import Policy
from oracle.structure.lines import Lines


@dataclass(frozen=True, eq=False, repr=False)
class Thresholds:
    """A policy's two threshold tables, each of shape (v_max + 1, v_max + 1).

    Attributes:
        sample: τ[v_1, v_2]: the policy samples when v_tx ≥ τ. `inf` where it never does.
        transmit: θ[v_tx, smaller age], for the age difference d in states that do not sample. `inf` where
            no d reaches it, and NaN where v_tx exceeds the smaller age or every d samples.
        direction: +1: the policy transmits when d ≥ θ. −1: it transmits when d < θ. 0: d never matters,
            and θ reads as for +1.
    """

    sample: FloatArray
    transmit: FloatArray
    direction: int

    def __repr__(self) -> str:
        return corners("Thresholds", self.sample, self.transmit, self.direction)


def thresholds(network: Network, policy: Policy, *, older: int = 1) -> Thresholds:
    """The first state, along each row, at which the policy's likeliest action switches.

    The tables describe a policy fully only if it has the structure, which `diagnose` tells.

    Args:
        older: `transmit` covers the states in which this receiver is the older one. With symmetric links
            the choice does not matter.
    """
    require_full_feedback(network, "thresholds")
    if checked_network(network).receivers != 2:
        raise ValueError(f"threshold tables are for two receivers, got receivers={network.receivers}")
    older = whole("older", older, 1, 2)
    actions = likeliest_actions(network, policy)
    states = all_states(network)
    shape = (network.v_max + 1, network.v_max + 1)

    sample = Lines(states, 0).first(actions == 3).reshape(shape)

    at, switches = switches_along_difference(states, actions, older)
    direction = int(np.sign(switches.sum()))
    v_tx = states[at, 0]
    smaller = states[at, 3 - older]
    difference = states[at, older] - smaller
    beyond = (actions[at] > 0) == (direction >= 0)
    transmit = np.full(shape, np.nan)
    transmit[v_tx, smaller] = np.inf
    np.minimum.at(transmit, (v_tx[beyond], smaller[beyond]), difference[beyond])
    return Thresholds(sample, transmit, direction)


def switches_along_difference(states: IntArray, actions: IntArray, older: int) -> tuple[IntArray, IntArray]:
    """Where a policy switches between idling and transmitting, as the age difference grows.

    It walks the `states` (n, 3) whose `actions` (n,) do not sample and in which receiver `older` is at least
    as old as the other, by growing difference within each (v_tx, smaller age). Returns their positions, and
    for each: +1 where idling turns to transmitting, −1 for the reverse, or 0.
    """
    other = 3 - older
    at = np.flatnonzero((states[:, older] >= states[:, other]) & (actions != 3))
    at = at[np.lexsort((states[at, older], states[at, other], states[at, 0]))]
    same_row = ~np.diff(states[at][:, [0, other]], axis=0).any(axis=1)
    switches = np.zeros(len(at), dtype=np.int64)
    switches[1:] = np.diff((actions[at] > 0).astype(np.int64)) * same_row
    return at, switches
