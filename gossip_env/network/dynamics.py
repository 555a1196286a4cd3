"""The dynamics: compiled code that samples one slot, for the single and the vector environment.

A state is the ages (v_tx, v_1, …, v_N), and node 0 is the transmitter. Action 0 idles, i transmits to
receiver i, and N + 1 samples the source. `_advance` is the transition itself. `pair_dynamics` has a faster
version for N = 2.

Ages are held with shape (1 + N, lanes), so that every inner loop runs along the lanes and compiles to SIMD.
Such a loop loads both values before it chooses one, since a load under a condition would prevent that.

Randomness is counter-based (SplitMix64, by Steele, Lea and Flood). Each lane has a 64-bit key. The *draw* for
an event is a hash of that key, the slot's number and the event's number, and is uniform below 2⁵³. The event
happens if its draw is below its *cutoff*, ⌈chance · 2⁵³⌉.

With limited feedback, *records* are what the transmitter observes: (v_tx, b_1, …, b_N), where b_i is the age
of the newest version that it has on record as delivered to receiver i.
"""

from typing import Protocol

import numpy as np

from gossip_env.network.states import Sized
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

# The columns of the table that `event_table` builds.
SENDER, LISTENER, CUTOFF = range(3)
CERTAIN = 2**53  # Every draw is below this, so it is the cutoff of an event with chance 1.


class Chances(Sized, Protocol):
    """What the dynamics read of a `Network`."""

    @property
    def alpha(self) -> float: ...
    @property
    def delivery(self) -> FloatArray: ...
    @property
    def links(self) -> FloatArray: ...


def event_table(network: Chances) -> IntArray:
    """The random events of a slot, shape (events, 3): the source's change, N direct links, then gossip links.

    A row holds the sending node, the listening node and the cutoff.
    """
    links = network.links
    receivers = np.arange(1, network.receivers + 1)
    senders, listeners = np.nonzero(links)
    chances = np.concatenate([[network.alpha], network.delivery, links[senders, listeners]])
    table = np.zeros((len(chances), 3), dtype=np.int64)
    table[1 + network.receivers :, SENDER] = senders + 1
    table[1:, LISTENER] = np.concatenate([receivers, listeners + 1])
    table[:, CUTOFF] = np.ceil(chances * CERTAIN)
    return table


def new_records(network: Chances, feedback: str, lanes: int) -> IntArray | None:
    """Records with all ages 0, shape (1 + N, lanes + 1), or None with full feedback.

    The extra last column holds, for each receiver, the cutoff below which a transmission goes on record. With
    `feedback="none"`, whatever is sent is taken to have arrived.
    """
    if feedback == "full":
        return None
    records = np.zeros((1 + network.receivers, lanes + 1), dtype=np.int64)
    records[1:, -1] = CERTAIN if feedback == "none" else np.ceil(network.delivery * CERTAIN)
    return records


def draw_keys(rng: np.random.Generator, lanes: int) -> IntArray:
    """A random key for each lane, shape (lanes,). It fixes all of that lane's draws."""
    return rng.integers(-(2**63), 2**63, size=lanes, dtype=np.int64)


@kernel(inline="always")
def _draw(key: int, counter: int) -> int:
    """The draw with this number in the stream of this key."""
    return mixed(np.uint64(key) + stride(counter))


@kernel(inline="always")
def stride(counter: int) -> np.uint64:
    """What SplitMix64 adds to a key for this counter. stride(a + b) = stride(a) + stride(b), modulo 2⁶⁴."""
    return np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)


@kernel(inline="always")
def mixed(z: np.uint64) -> int:
    """The top 53 bits of SplitMix64's hash of z."""
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)))


@helper
def _record_deliveries(records: IntArray | None, actions: IntArray, draws: IntArray) -> None:
    """b_i ← v_tx, in the lanes whose transmission to receiver i goes on record."""
    if records is None:
        return
    for i in range(1, len(records)):
        cutoff = records[i, -1]
        for lane in range(len(actions)):
            recorded = (actions[lane] == i) & (draws[lane] < cutoff)
            fresh, own = records[0, lane], records[i, lane]
            records[i, lane] = fresh if recorded else own


@helper
def _record_changes(records: IntArray | None, changes: IntArray, v_max: int) -> None:
    """b_i ← min(b_i + δ, v_max), where `changes` holds each lane's δ."""
    if records is None:
        return
    for i in range(1, len(records)):
        for lane in range(len(changes)):
            records[i, lane] = min(records[i, lane] + changes[lane], v_max)


@helper
def _record_v_tx(records: IntArray | None, v_tx: IntArray) -> None:
    if records is None:
        return
    for lane in range(len(v_tx)):
        records[0, lane] = v_tx[lane]


@kernel(inline="always")
def _advance(
    ages: IntArray,
    actions: IntArray,
    keys: IntArray,
    slot: int,
    events: IntArray,
    v_max: int,
    samples: bool,
    after: IntArray,
    records: IntArray | None,
) -> None:
    """Write into `after` the ages one slot later, and update any records in place.

    A link that succeeds gives its listener min(own age, sender's age). That commutes with the source's
    change, so the links go first. They read the untouched `ages`, so a version travels one hop in a slot.
    """
    nodes, lanes = ages.shape
    sample = nodes  # The action N + 1.
    first_draw = slot * len(events)

    # A transmission that arrives: v_i ← v_tx. Row 0 of `after` is scratch space until the last loop.
    # Here it holds the draw for the direct link in use, whose event has the action's number.
    for lane in range(lanes):
        after[0, lane] = _draw(keys[lane], first_draw + actions[lane])
    _record_deliveries(records, actions, after[0])
    for i in range(1, nodes):
        cutoff = events[i, CUTOFF]
        for lane in range(lanes):
            delivered = (actions[lane] == i) & (after[0, lane] < cutoff)
            fresh, own = ages[0, lane], ages[i, lane]
            after[i, lane] = fresh if delivered else own

    # Gossip, in the lanes that do not transmit: v_listener ← min(v_listener, v_sender).
    for link in range(nodes, len(events)):
        sender, listener = np.uint64(events[link, SENDER]), np.uint64(events[link, LISTENER])
        cutoff = events[link, CUTOFF]
        for lane in range(lanes):
            gossiping = (actions[lane] == 0) | (actions[lane] == sample)
            heard = gossiping & (_draw(keys[lane], first_draw + link) < cutoff)
            sent, own = ages[sender, lane], after[listener, lane]
            after[listener, lane] = min(sent, own) if heard else own

    # The source changes (δ = 1) or not (δ = 0): v ← min(v + δ, v_max). A sample sets v_tx ← 0.
    cutoff = events[0, CUTOFF]
    for lane in range(lanes):
        after[0, lane] = _draw(keys[lane], first_draw) < cutoff  # δ
    _record_changes(records, after[0], v_max)
    for i in range(1, nodes):
        for lane in range(lanes):
            after[i, lane] = min(after[i, lane] + after[0, lane], v_max)
    for lane in range(lanes):
        grown = min(ages[0, lane] + after[0, lane], v_max)
        after[0, lane] = grown if samples & (actions[lane] != sample) else 0
    _record_v_tx(records, after[0])


@kernel()
def step_one(
    lane: IntArray,
    action: int,
    slot: int,
    events: IntArray,
    v_max: int,
    samples: bool,
    after: IntArray,
    records: IntArray | None,
) -> int:
    """Play a slot in one lane, in place, and copy the new ages to `after`. Returns Σ v_i before the slot.

    `lane` holds (key, last action, v_tx, v_1, …, v_N). It is one array because each argument adds to the time
    of a call from Python. The other arguments are as in `step_many`.
    """
    nodes = len(after)
    lane[1] = action
    ages = lane[2:].reshape(nodes, 1)
    _advance(ages, lane[1:2], lane[:1], slot, events, v_max, samples, after.reshape(nodes, 1), records)
    total = 0
    for i in range(1, nodes):
        total += lane[2 + i]
    for i in range(nodes):
        lane[2 + i] = after[i]
    return total


@kernel(allocates=False)
def step_many(
    ages: IntArray,
    actions: IntArray,
    keys: IntArray,
    slot: int,
    events: IntArray,
    v_max: int,
    samples: bool,
    c_tx: float,
    c_s: float,
    after: IntArray,
    costs: FloatArray,
    records: IntArray | None,
) -> bool:
    """Play a slot in every lane. Returns False, having changed nothing, if an action is out of range.

    Args:
        ages: The states before the slot, shape (1 + N, lanes).
        actions: Shape (lanes,).
        keys: From `draw_keys`.
        slot: The slot's number, which selects the draws.
        events: From `event_table`.
        v_max: The cap on ages.
        samples: Whether sampling is an action. If not, v_tx stays 0.
        c_tx: The cost of a transmission.
        c_s: The cost of a sample.
        after: Receives the states after the slot, shape (1 + N, lanes).
        costs: Receives Σ v_i before the slot, the action's cost, and minus their sum, shape (3, lanes).
        records: From `new_records`. They are updated in place.
    """
    nodes, lanes = ages.shape
    out_of_range = 0
    for lane in range(lanes):
        out_of_range += (actions[lane] < 0) | (actions[lane] >= nodes + samples)
    if out_of_range:
        return False
    _advance(ages, actions, keys, slot, events, v_max, samples, after, records)
    for lane in range(lanes):
        costs[0, lane] = ages[1, lane]
    for i in range(2, nodes):
        for lane in range(lanes):
            costs[0, lane] += ages[i, lane]
    for lane in range(lanes):
        costs[1, lane] = 0.0 if actions[lane] == 0 else c_s if actions[lane] == nodes else c_tx
    for lane in range(lanes):
        costs[2, lane] = -costs[0, lane] - costs[1, lane]
    return True


@kernel()
def as_rows(ages: IntArray, states: IntArray) -> None:
    """Copy `ages` (1 + N, lanes) into `states` (lanes, 1 + N), faster than NumPy does with short rows."""
    lanes, nodes = states.shape
    if nodes == 3:  # The paper's model. With the rows' length known, this compiles to SIMD shuffles.
        flat = states.reshape(3 * lanes)
        for lane in range(np.uint64(lanes)):
            at = np.uint64(3) * lane
            flat[at], flat[at + np.uint64(1)], flat[at + np.uint64(2)] = (
                ages[0, lane],
                ages[1, lane],
                ages[2, lane],
            )
        return
    for i in range(nodes):
        for lane in range(lanes):
            states[lane, i] = ages[i, lane]


@kernel()
def both_as_rows(ages: IntArray, records: IntArray, states: IntArray, observations: IntArray) -> None:
    """`as_rows` twice, in one call from Python."""
    as_rows(ages, states)
    as_rows(records, observations)


def forced_step(
    network: Chances, states: IntArray, action: int, changes: bool, delivers: bool, gossip: BoolArray
) -> IntArray:
    """The next ages, shape (1 + N, n), of states (n, 1 + N) under one action, with no randomness.

    Args:
        changes: Whether the source changes.
        delivers: Whether a transmission arrives.
        gossip: Whether each gossip link succeeds, in the order of `np.nonzero(network.links)`.
    """
    events = event_table(network)
    ages = np.ascontiguousarray(states.T)
    events[:, CUTOFF] = CERTAIN * np.concatenate([[changes], [delivers] * network.receivers, gossip])
    actions = np.full(len(states), action)
    keys = np.zeros(len(states), dtype=np.int64)
    after = np.empty_like(ages)
    costs = np.empty((3, len(states)))
    step_many(ages, actions, keys, 0, events, network.v_max, network.samples, 0.0, 0.0, after, costs, None)
    return after
