"""Fast-forward a policy and its wrappers, to see how they play in the long run.

In *late play* many episodes have passed, no further reset comes, and each number that keeps moving one way,
such as a battery's level or a count of steps, has been extrapolated (see `trends`). If that changes the
actions or the cost, a score from fresh wrappers is not the long-run one.
"""

from collections import deque
from collections.abc import Iterator
from itertools import islice
from typing import Any

import numpy as np

from gossip_env.episodic import TIME_LIMIT
from gossip_env.network.parameters import is_limited
from oracle.scoring.policies.actor import Actor, PlayedStep
from oracle.scoring.stacks.instance import Lanes
from oracle.scoring.stacks.trends import Trends

LOOKS = 25  # A number without a trend then seems to have one about once in 6,000 times.
STEPS_PER_LOOK = 50  # At least. Together, more than a usual episode.
WATCHED_STEPS = LOOKS * STEPS_PER_LOOK
STEPS_PER_SPARSE_LOOK = 160  # Together, two usual rollouts.
MOST_RARE_UPDATES = 16  # In those looks. With more, `WATCHED_STEPS` hold enough values for a trend.
PLAYED_EPISODES = 4  # The fewest in which a count can show a trend.
RECOVERY = 300  # Steps in which a number that was moved by mistake can find its way back.


def late_play(
    actor: Actor, lanes: Lanes, phase_steps: int, first: int = 0
) -> tuple[Iterator[PlayedStep], list[str]]:
    """The late play in these endless lanes, and the names of the numbers whose trends were followed.

    Args:
        phase_steps: After each so many steps the clocks jump, so that a slow cycle is met in many phases.
        first: Trends are looked for until `WATCHED_STEPS` after this many steps.
    """
    names = _skip_episodes(lanes)
    carried: dict[str, Any] = {}
    play = actor.play(lanes, seed=0, carried=carried)
    if _episode_steps(actor):
        names |= _play_episodes(play, lanes)
    steps = max(first - _episode_steps(actor), 0) + WATCHED_STEPS
    # After a long warm-up its later half is watched, as a slow trend shows only over many steps.
    steps_per_look = max(STEPS_PER_LOOK, steps // (2 * LOOKS))
    skip(play, steps - LOOKS * steps_per_look)

    watchers = _watch(actor, lanes, play, carried, steps_per_look)
    for trends in watchers:
        names |= trends.follow(steps_per_look)
    skip(play, RECOVERY)
    return _in_many_phases(play, watchers, phase_steps), sorted(names)


def has_rare_updates(actor: Actor, lanes: Lanes) -> bool:
    """Whether in these endless lanes a number moves one way, but too seldom for a trend to show.

    A price that is updated once in each rollout of some thousand steps does so.
    """
    carried: dict[str, Any] = {}
    play = actor.play(lanes, seed=0, carried=carried)
    skip(play, TIME_LIMIT)  # What is set once, at the start, does not count.
    watchers = _watch(actor, lanes, play, carried, STEPS_PER_SPARSE_LOOK)
    return any(trends.has_staircase(MOST_RARE_UPDATES) for trends in watchers)


def _watch(
    actor: Actor, lanes: Lanes, play: Iterator[PlayedStep], carried: dict[str, Any], steps_per_look: int
) -> list[Trends]:
    """Play on, and look `LOOKS` times at the numbers of the wrappers and of the policy."""
    watchers = [Trends(instance.layers, instance.turn) for instance in lanes.instances]
    if actor.keeps_state:
        watchers.append(Trends([actor.policy, carried]))
    for _ in range(LOOKS):
        skip(play, steps_per_look)
        for trends in watchers:
            trends.look()
    return watchers


def _skip_episodes(lanes: Lanes) -> set[str]:
    """Follow the trends that resets make, as in a curriculum."""
    names = set()
    for instance in lanes.instances:
        trends = Trends(instance.layers, instance.turn)
        for _ in range(LOOKS):
            instance.reset()
            trends.look()
        names |= trends.follow(steps_per_look=1)
        instance.reset()
    return names


def lead_in(actor: Actor, first: int) -> int:
    """How many steps `late_play` makes before those that it returns."""
    return max(first, _episode_steps(actor)) + WATCHED_STEPS + RECOVERY


def _episode_steps(actor: Actor) -> int:
    """Those of the whole episodes with which late play begins. With limited feedback a score has none."""
    has_episodes = actor.stack.has_users_code and not is_limited(actor.network)
    return PLAYED_EPISODES * TIME_LIMIT if has_episodes else 0


def _play_episodes(play: Iterator[PlayedStep], lanes: Lanes) -> set[str]:
    """Follow the trends that only whole episodes make, such as a price that each one's spending raises."""
    watchers = [Trends(instance.layers, instance.turn) for instance in lanes.instances]
    for episode in range(PLAYED_EPISODES + 1):
        skip(play, TIME_LIMIT if episode else 0)
        for instance, trends in zip(lanes.instances, watchers, strict=True):
            instance.skip_episodes(1)
            trends.look()
    names = set()
    for instance, trends in zip(lanes.instances, watchers, strict=True):
        names |= trends.follow(TIME_LIMIT, only_steady=True)
        instance.skip_episodes(1)
    return names


def _in_many_phases(
    play: Iterator[PlayedStep], watchers: list[Trends], phase_steps: int
) -> Iterator[PlayedStep]:
    rng = np.random.default_rng(0)
    while True:
        yield from islice(play, phase_steps)
        for trends in watchers:
            trends.jump_counters(rng)


def late_condition(trends: list[str]) -> str:
    """What sets late play apart, for a message."""
    condition = "when no reset refills a wrapper or clears a memory"
    if trends:
        condition += f", and if what still moves one way goes on so ({', '.join(trends)})"
    return condition


def skip(play: Iterator[PlayedStep], steps: int) -> None:
    deque(islice(play, steps), maxlen=0)
