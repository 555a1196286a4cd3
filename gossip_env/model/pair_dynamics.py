"""`dynamics.step_many` for two receivers, in one loop along the lanes. A test holds the two to the same bits.

A pair's slot turns on two draws: the source's, and that of the one link which can change an age. That is the
direct link in use, or else the gossip link from the fresher receiver. The other draws are never made.
"""

import numpy as np

from gossip_env.model.dynamics import LISTENER, ODDS, mixed, stride
from gossip_env.support.arrays import FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

u = np.uint64
IDLE, TO_FIRST, TO_SECOND, SAMPLE = range(4)


@helper
def _gossip_to(listener: int, events: IntArray) -> tuple[np.uint64, int]:
    """That link's stride and odds, which are 0 if there is none."""
    for link in range(3, len(events)):
        if events[link, LISTENER] == listener:
            return stride(link), events[link, ODDS]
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
    """As `step_many`, but in place."""
    lanes, out_of_range = u(len(actions)), 0
    for lane in range(lanes):
        out_of_range += int(u(actions[lane]) >= u(3 + samples))
    if out_of_range:
        return False

    this_slot, change_odds = stride(slot * len(events)), events[0, ODDS]
    direct_1, direct_2 = (stride(1), events[1, ODDS]), (stride(2), events[2, ODDS])
    gossip_1, gossip_2 = _gossip_to(1, events), _gossip_to(2, events)
    if records is not None:
        recorded_1, recorded_2 = records[1, -1], records[2, -1]
    for lane in range(lanes):
        action, key = actions[lane], u(keys[lane]) + this_slot
        v_tx, v_1, v_2 = ages[0, lane], ages[1, lane], ages[2, lane]
        transmits = (action == TO_FIRST) | (action == TO_SECOND)
        first_listens = action == TO_FIRST if transmits else v_1 > v_2
        direct = direct_1 if first_listens else direct_2
        gossip = gossip_1 if first_listens else gossip_2
        link, odds = direct if transmits else gossip
        draw, change = mixed(key + link), int(mixed(key) < change_odds)

        news = v_tx if transmits else min(v_1, v_2)
        arrives = draw < odds
        ages[1, lane] = min((news if arrives & first_listens else v_1) + change, v_max)
        ages[2, lane] = min((news if arrives & (not first_listens) else v_2) + change, v_max)
        ages[0, lane] = new_v_tx = min(v_tx + change, v_max) if samples & (action != SAMPLE) else 0
        if records is not None:
            b_1, b_2 = records[1, lane], records[2, lane]  # A load on a condition would not compile to SIMD.
            b_1 = v_tx if (action == TO_FIRST) & (draw < recorded_1) else b_1
            b_2 = v_tx if (action == TO_SECOND) & (draw < recorded_2) else b_2
            records[0, lane] = new_v_tx
            records[1, lane], records[2, lane] = min(b_1 + change, v_max), min(b_2 + change, v_max)

        age_cost = float(np.int32(v_1 + v_2))  # AVX2 converts only 32-bit integers.
        action_cost = c_tx if transmits else c_s if action == SAMPLE else 0.0
        costs[0, lane], costs[1, lane], costs[2, lane] = age_cost, action_cost, -age_cost - action_cost
    return True
