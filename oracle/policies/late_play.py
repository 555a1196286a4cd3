"""Play as in the long run: with no reset, and after whatever runs down in the wrappers has run out."""

from collections import deque
from collections.abc import Iterator
from itertools import islice

import numpy as np

from gossip_env.stacks.instance import Lanes
from gossip_env.stacks.trends import Trends
from oracle.policies.actor import Actor, Step

LOOKS = 24  # A number without a trend then seems to have one about once in 6,000 times.
STEPS_PER_LOOK = 50  # Together, more than a usual episode.
RECOVERY = 300  # Steps in which a number that was moved by mistake can find its way back.
LEAD_IN = LOOKS * STEPS_PER_LOOK + RECOVERY


def late_play(actor: Actor, lanes: Lanes) -> tuple[Iterator[Step], list[str]]:
    """The play in these endless lanes after `LEAD_IN` steps, and the names of numbers with a trend."""
    play = actor.play(lanes, seed=0)
    policys = Trends([actor.policy] if actor.keeps_state else [])
    wrappers = [Trends(instance.layers) for instance in lanes.instances]
    for _ in range(LOOKS):
        skip(play, STEPS_PER_LOOK)
        policys.look()
        for instance, trends in zip(lanes.instances, wrappers, strict=True):
            with instance.turn:
                trends.look()

    rng = np.random.default_rng(0)
    names = set(policys.follow(rng))
    for instance, trends in zip(lanes.instances, wrappers, strict=True):
        with instance.turn:
            names.update(trends.follow(rng))
    skip(play, RECOVERY)
    return play, sorted(names)


def late_condition(trends: list[str]) -> str:
    """What sets late play apart, for a message."""
    condition = "when no reset refills its wrappers"
    if trends:
        condition += f", and what still moves one way has gone on ({', '.join(trends)})"
    return condition


def skip(play: Iterator[Step], steps: int) -> None:
    deque(islice(play, steps), maxlen=0)
