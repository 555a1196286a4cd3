"""One Bellman update (a sweep) straight from the transition probabilities, with no use of symmetry.

U is the relative value, T the Bellman operator, and G(s) = E[U(s after gossip)]. A sweep first computes G for
every state, and then TU − U, each in tasks that threads share.

The sweep of `orbits` lists transitions once for all states whose ages are in the same order. With many
receivers under a low cap, few states share an order, and that listing takes longer than this sweep. This one
also needs a quarter of the memory for a state.
"""

from collections.abc import Iterator

import numpy as np

from gossip_env import Network
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import kernel
from oracle.exact.threads import in_threads
from oracle.law.matrices import probed_states
from oracle.law.states import decode, position_of
from oracle.law.transitions import Law, Scratch, age_cost, count_outcomes, law_of, list_next, scratch

BYTES_PER_STATE = 24  # U, G and TU − U.
STATES_PER_TASK = 2**12  # Smaller tasks share out more evenly, and larger ones need fewer calls.
# A state's work, in the units of `orbits.size`, so that the two sweeps can be compared.
PER_OUTCOME = 3  # For each outcome of its gossip.
PER_RECEIVER = 60  # For each receiver.


def least_work(network: Network) -> float:
    """A lower bound on a sweep's work, which leaves out the outcomes of gossip."""
    return float(network.state_count * network.receivers * PER_RECEIVER)


def sweep_work(network: Network) -> float:
    """An estimate of a sweep's work, from a sample of the states."""
    static_law = law_of(network)._replace(alpha=0.0)
    states = probed_states(network)
    outcomes = count_outcomes(static_law, states, 0, scratch(static_law)) / len(states)
    return least_work(network) + network.state_count * PER_OUTCOME * outcomes


def sweeps(law: Law, values: FloatArray, step: float) -> Iterator[tuple[float, float]]:
    """U ← U + step · (TU − U) for ever, keeping U(0) as it is. Yields the least and greatest TU − U."""
    g, change = np.empty((2, len(values)))
    static_law = law._replace(alpha=0.0)
    firsts = range(0, len(values), STATES_PER_TASK)
    nodes = 1 + len(law.delivery)

    def gossip(task: int) -> None:
        part = g[firsts[task] :][:STATES_PER_TASK]
        _after_gossip(static_law, values, firsts[task], np.empty(nodes, np.int64), scratch(law), part)

    def choose(task: int) -> None:
        part = change[firsts[task] :][:STATES_PER_TASK]
        _bellman_residual(
            law, values, g, firsts[task], np.empty((2, nodes), np.int64), np.empty(nodes + 1), part
        )

    while True:
        in_threads(gossip, len(firsts))
        in_threads(choose, len(firsts))
        bounds = float(change.min()), float(change.max())
        change -= change[0]
        change *= step
        values += change
        yield bounds


@kernel(allocates=False, nogil=True)
def _after_gossip(
    static_law: Law, values: FloatArray, first: int, state: IntArray, work: Scratch, g: FloatArray
) -> None:
    """Write G(s) into `g`, for the states from position `first` on. `static_law` has α = 0."""
    for row in range(len(g)):
        decode(static_law.starts, first + row, state)
        total = 0.0
        for k in range(list_next(static_law, state, np.int64(0), work)):  # type: ignore[arg-type]
            total += work.chances[k] * values[work.targets[k]]
        g[row] = total


@kernel(allocates=False, nogil=True)
def _bellman_residual(
    law: Law, values: FloatArray, g: FloatArray, first: int, states: IntArray, q: FloatArray, out: FloatArray
) -> None:
    """Write TU − U into `out`, for the states from `first` on. With s' for s after the source's change,

    Q(idle) = E G(s'),    Q(i) = c_tx + E[U(s') + p_i (U(s' with v_i = v_tx) − U(s'))],
    Q(sample) = c_s + E G(s' with v_tx = 0)
    """
    state = states[0]
    ages = states[1]
    actions = len(law.action_costs)
    for row in range(len(out)):
        decode(law.starts, first + row, state)
        for action in range(actions):
            q[action] = law.action_costs[action]
        for changes in range(2):
            chance = law.alpha if changes else 1 - law.alpha
            for i in range(len(ages)):
                ages[i] = min(state[i] + changes, law.v_max)
            sent = ages[0]
            ages[0] = ages[0] * law.samples
            here = position_of(law.starts, ages)
            stride = 1
            q[0] += chance * g[here]
            for i in range(len(ages) - 1, 0, -1):
                delivered = values[here - (ages[i] - sent) * stride]
                q[i] += chance * (values[here] + law.delivery[i - 1] * (delivered - values[here]))
                stride *= law.v_max + 1 - ages[0]
            if law.samples:
                ages[0] = 0
                q[actions - 1] += chance * g[position_of(law.starts, ages)]
        best = q[0]
        for action in range(1, actions):
            best = min(best, q[action])
        out[row] = age_cost(law, state) + best - values[first + row]
