"""The sampled transition, for the single and the vector environment. `pair_dynamics` has a shortcut.

Ages are held as (1 + N, lanes), so that every inner loop runs along the lanes and compiles to SIMD.
Randomness is counter-based (SplitMix64, by Steele, Lea and Flood): each lane has a 64-bit key, and the
draw for an event is a hash of that key, the slot's number and the event's number.
"""

from typing import Protocol

import numpy as np

from gossip_env.model.states import Sized
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

# An event is a row of the table that `event_table` builds.
SENDER, LISTENER, ODDS = range(3)
CERTAIN = 2**53


class Chances(Sized, Protocol):
    """What the dynamics read of a `Network`."""

    @property
    def alpha(self) -> float: ...
    @property
    def delivery(self) -> FloatArray: ...
    @property
    def links(self) -> FloatArray: ...


def event_table(network: Chances) -> IntArray:
    """What may happen in a slot: the source's change, N direct links, then the gossip links.

    A row holds the sending node, the listening node (0 is the transmitter) and the chance × 2⁵³.
    """
    links, receivers = network.links, np.arange(1, network.receivers + 1)
    senders, listeners = np.nonzero(links)
    chances = np.concatenate([[network.alpha], network.delivery, links[senders, listeners]])
    table = np.zeros((len(chances), 3), dtype=np.int64)
    table[1 + network.receivers :, SENDER] = senders + 1
    table[1:, LISTENER] = np.concatenate([receivers, listeners + 1])
    table[:, ODDS] = np.ceil(chances * CERTAIN)
    return table


def new_records(network: Chances, feedback: str, lanes: int) -> IntArray | None:
    """What a transmitter with limited feedback observes: a column (v_tx, b_1, …, b_N) for each lane.

    One more column holds the odds that a transmission to each node goes on record. Without any feedback,
    whatever is sent is taken to have arrived.
    """
    if feedback == "full":
        return None
    records = np.zeros((1 + network.receivers, lanes + 1), dtype=np.int64)
    records[1:, -1] = CERTAIN if feedback == "none" else np.ceil(network.delivery * CERTAIN)
    return records


def draw_keys(rng: np.random.Generator, lanes: int) -> IntArray:
    """A random stream for each lane."""
    return rng.integers(-(2**63), 2**63, size=lanes, dtype=np.int64)


@kernel(inline="always")
def _draw(key: int, counter: int) -> int:
    """Uniform below 2⁵³. An event happens if that is under its odds."""
    return mixed(np.uint64(key) + stride(counter))


@kernel(inline="always")
def stride(counter: int) -> np.uint64:
    """What a counter adds to a key. Those of two counters add up."""
    return np.uint64(counter) * np.uint64(0x9E3779B97F4A7C15)


@kernel(inline="always")
def mixed(z: np.uint64) -> int:
    z = (z ^ (z >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    z = (z ^ (z >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return int(np.int64((z ^ (z >> np.uint64(31))) >> np.uint64(11)))


@helper
def _record_deliveries(records: IntArray | None, actions: IntArray, draws: IntArray) -> None:
    if records is None:
        return
    for i in range(1, len(records)):
        odds = records[i, -1]
        for lane in range(len(actions)):
            recorded = (actions[lane] == i) & (draws[lane] < odds)
            fresh, own = records[0, lane], records[i, lane]
            records[i, lane] = fresh if recorded else own


@helper
def _record_changes(records: IntArray | None, changes: IntArray, v_max: int) -> None:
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
    """Write into `after` the ages one slot later, and bring any records up to date.

    A link that succeeds gives its listener min(own age, sender's age). That commutes with the source's
    change, v ← min(v + δ, v_max), so the links go first and read the untouched `ages`: one hop a slot.
    """
    nodes, lanes = ages.shape
    sample, first_draw = nodes, slot * len(events)
    for lane in range(lanes):  # Until the last loop, row 0 holds draws: first that of the direct link in use.
        after[0, lane] = _draw(keys[lane], first_draw + actions[lane])
    _record_deliveries(records, actions, after[0])
    for i in range(1, nodes):
        odds = events[i, ODDS]
        for lane in range(lanes):
            delivered = (actions[lane] == i) & (after[0, lane] < odds)
            fresh, own = ages[0, lane], ages[i, lane]
            after[i, lane] = fresh if delivered else own
    for link in range(nodes, len(events)):
        sender, listener = np.uint64(events[link, SENDER]), np.uint64(events[link, LISTENER])
        odds = events[link, ODDS]
        for lane in range(lanes):
            gossiping = (actions[lane] == 0) | (actions[lane] == sample)
            heard = gossiping & (_draw(keys[lane], first_draw + link) < odds)
            told, own = ages[sender, lane], after[listener, lane]
            after[listener, lane] = min(told, own) if heard else own
    odds = events[0, ODDS]
    for lane in range(lanes):
        after[0, lane] = _draw(keys[lane], first_draw) < odds  # δ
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
    """Move one lane, laid out as (key, action, ages…); copy its ages to `after`; return Σ v_i before.

    One packed array, because each argument adds to the time of a call from Python.
    """
    nodes = len(after)
    lane[1] = action
    _advance(
        lane[2:].reshape(nodes, 1),
        lane[1:2],
        lane[:1],
        slot,
        events,
        v_max,
        samples,
        after.reshape(nodes, 1),
        records,
    )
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
    """Move all lanes into `after`, and fill `costs` (3, lanes) with Σ v_i, action cost and reward.

    Returns False, having done nothing, if an action is out of range.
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
    """The next ages (1 + N, n) of states (n, 1 + N), with the outcome of each event and link given."""
    events, ages = event_table(network), np.ascontiguousarray(states.T)
    events[:, ODDS] = CERTAIN * np.concatenate([[changes], [delivers] * network.receivers, gossip])
    actions, keys = np.full(len(states), action), np.zeros(len(states), dtype=np.int64)
    after, costs = np.empty_like(ages), np.empty((3, len(states)))
    step_many(ages, actions, keys, 0, events, network.v_max, network.samples, 0.0, 0.0, after, costs, None)
    return after
