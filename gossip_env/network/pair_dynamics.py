"""A faster `dynamics.step_many` for two receivers, in one SIMD loop along the lanes.

A test holds the two to the same bits. As there, a state is the ages (v_tx, v_1, v_2). An event happens if its
draw, `mixed(key + stride(counter))`, is below its cutoff, ⌈chance · 2⁵³⌉. With limited feedback, b_1 and b_2
are the ages that the transmitter has on record.

With two receivers a slot depends on only two draws: the source's, and that of the one link which can change
an age. That is the direct link in use, or else the gossip link from the fresher receiver. The other draws are
never made.
"""

import numpy as np

from gossip_env.network.dynamics import CUTOFF, LISTENER, mixed, stride
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

u = np.uint64  # numba mixes signed and unsigned integers into floats, so casts are frequent.
IDLE, TO_FIRST, TO_SECOND, SAMPLE = range(4)


@helper
def _gossip_to(listener: int, events: IntArray) -> tuple[np.uint64, int]:
    """The stride and the cutoff of the gossip link into this receiver, or zeros if there is no such link."""
    for link in range(3, len(events)):
        if events[link, LISTENER] == listener:
            return stride(link), events[link, CUTOFF]
    return u(0), 0


@kernel(allocates=False)
def step_pairs(
    ages: IntArray,
    actions: IntArray,
    keys: IntArray,
    slot: int,
    events: IntArray,
    v_max: int,
    samples: bool,
    c_tx: float,
    c_s: float,
    costs: FloatArray,
    records: IntArray | None,
) -> bool:
    """Play a slot in every lane. The arguments are `step_many`'s, but `ages` (3, lanes) changes in place.

    It fills `costs` (3, lanes) with v_1 + v_2 before the slot, the action's cost and the reward. It returns
    False, having changed nothing, if an action is out of range.
    """
    lanes = u(len(actions))
    out_of_range = 0
    for lane in range(lanes):
        out_of_range += int(u(actions[lane]) >= u(3 + samples))  # Unsigned, a negative one is huge.
    if out_of_range:
        return False

    this_slot = stride(slot * len(events))
    change_cutoff = events[0, CUTOFF]
    # The links into each receiver, as (stride, cutoff).
    direct_1 = stride(1), events[1, CUTOFF]
    direct_2 = stride(2), events[2, CUTOFF]
    gossip_1, gossip_2 = _gossip_to(1, events), _gossip_to(2, events)
    if records is not None:
        record_cutoff_1, record_cutoff_2 = records[1, -1], records[2, -1]
    for lane in range(lanes):
        action = actions[lane]
        key = u(keys[lane]) + this_slot
        v_tx, v_1, v_2 = ages[0, lane], ages[1, lane], ages[2, lane]
        transmits = (action == TO_FIRST) | (action == TO_SECOND)
        first_listens = action == TO_FIRST if transmits else v_1 > v_2
        direct = direct_1 if first_listens else direct_2
        gossip = gossip_1 if first_listens else gossip_2
        link, cutoff = direct if transmits else gossip
        draw = mixed(key + link)
        change = int(mixed(key) < change_cutoff)

        # v_listener ← sent, if it arrives. Then every v ← min(v + change, v_max).
        sent = v_tx if transmits else min(v_1, v_2)
        arrives = draw < cutoff
        ages[1, lane] = min((sent if arrives & first_listens else v_1) + change, v_max)
        ages[2, lane] = min((sent if arrives & (not first_listens) else v_2) + change, v_max)
        ages[0, lane] = new_v_tx = min(v_tx + change, v_max) if samples & (action != SAMPLE) else 0
        if records is not None:
            b_1, b_2 = records[1, lane], records[2, lane]  # A load on a condition would not compile to SIMD.
            b_1 = v_tx if (action == TO_FIRST) & (draw < record_cutoff_1) else b_1
            b_2 = v_tx if (action == TO_SECOND) & (draw < record_cutoff_2) else b_2
            records[0, lane] = new_v_tx
            records[1, lane], records[2, lane] = min(b_1 + change, v_max), min(b_2 + change, v_max)

        age_cost = float(np.int32(v_1 + v_2))  # AVX2 converts only 32-bit integers.
        action_cost = c_tx if transmits else c_s if action == SAMPLE else 0.0
        costs[0, lane] = age_cost
        costs[1, lane] = action_cost
        costs[2, lane] = -age_cost - action_cost
    return True
