"""Say where the game that a policy plays through its wrappers is not the one that its score counts.

A score counts the network's own moves and cost. A stack that changes the moves is refused as it plays. Here
are the differences that leave a true score, which is then not all that its reader needs to know.
"""

import warnings

import numpy as np
from gymnasium import spaces

from gossip_env.episodic import TIME_LIMIT
from gossip_env.introspection.isolation import isolated
from gossip_env.introspection.layers import is_foreign, models_of, simulators_of
from gossip_env.introspection.stubs import OWN_GAME, AnotherGame
from gossip_env.models.equality import same_model
from gossip_env.network.parameters import is_limited
from gossip_env.support.batches import rows
from oracle.errors import Caveat
from oracle.intervals import controlled_mean
from oracle.scoring.policies.actor import Actor
from oracle.scoring.policies.late_play import skip
from oracle.scoring.stacks.instance import Lanes
from oracle.scoring.stacks.stack import Stack, WrappedStack
from oracle.scoring.stacks.taps import MEANT, Place

# Trying choices in held states: about 500 steps, in which a small battery runs down.
HELD_STATES = 32
MOST_CHOICES = 5
REPEATS = 4

# Measuring a wrapper's mean reward: about a second's play, for an interval of some 0.3%.
REWARD_LANES = 8
REWARD_PERIODS = 20
PERIOD_STEPS = 100


def game_notes(actor: Actor, interval: tuple[float, float]) -> tuple[str, ...]:
    """The notes for a cost in this interval, after its play. Those that may mislead are warnings too."""
    stack = actor.stack
    notes = _other_network(stack)
    if not isinstance(stack, WrappedStack):
        return tuple(notes)
    notes += _other_choices(stack)
    if shaping := stack.ledger.shaping_layer():
        notes.insert(0, _other_rewards(actor, shaping, interval))
        warnings.warn(notes[0], Caveat, stacklevel=4)
    return tuple(notes)


def _other_network(stack: Stack) -> list[str]:
    if stack.env is None:
        return []
    is_named_one = [same_model(model, stack.network) for model in models_of(stack.env)] == [True]
    if is_named_one and not any(map(is_foreign, simulators_of(stack.env))):
        return []
    return ["the network that was named is scored, in the place of the environment's own simulator"]


def _other_choices(stack: WrappedStack) -> list[str]:
    """Try a few choices several times in each of some states."""
    with isolated(), stack.running():
        overrules = stack.has_masks or _overrules(stack)
        ends_early = stack.slots < TIME_LIMIT * stack.episodes
    notes = []
    if overrules:
        notes.append(
            "the wrappers overrule or forbid actions, and the optimum is that without them, so no policy "
            f"behind them may reach it. {OWN_GAME}"
        )
    if ends_early and not is_limited(stack.network):  # With limited feedback, none ends in a score.
        notes.append(
            "the wrappers end episodes early, and the score is the long-run cost of a network that runs on: "
            "short episodes, each from new ages, may cost less or more"
        )
    return notes


def _overrules(stack: WrappedStack) -> bool:
    """Whether, in one state, a choice becomes two actions or two choices become one.

    So it is no overruling to number the actions anew, or to let a choice mean "serve the oldest".
    """
    rng = np.random.default_rng(0)
    space = stack.choices
    are_distinct = False
    if isinstance(space, spaces.Discrete):
        count = min(int(space.n), MOST_CHOICES)
        choices = space.start + np.linspace(0, space.n - 1, count).astype(np.int64)
        are_distinct = space.n <= len(stack.process.actions)  # With more choices, some must coincide.
    else:
        count = MOST_CHOICES
        choices = stack.random_choices(MOST_CHOICES)
    states = np.repeat(stack.process.sample_states(HELD_STATES, rng), count * REPEATS, axis=0)
    try:
        actions = stack.act(states, rows(choices, np.arange(len(states)) % count))[1]
    except AnotherGame:
        raise
    except ValueError:  # A wrapper that refuses a choice forbids it.
        return True
    actions = actions.reshape(HELD_STATES, REPEATS, count)
    if (actions != actions[:, :1]).any():
        return True
    return bool(are_distinct and (np.diff(np.sort(actions[:, 0])) == 0).any())


def _other_rewards(actor: Actor, layer: Place, interval: tuple[float, float]) -> str:
    cause = f"the rewards of {layer.name} are no rising linear function of the network's"
    if_meant = f"If they are shaped on purpose, give {layer.name} the attribute {MEANT} = True"
    if layer.is_simulator:
        raise AnotherGame(f"{cause}. {if_meant}")
    mean, half = _mean_reward(actor, layer, interval)
    return (
        f"{cause}. The score and its gap count the network's cost. By those rewards, in the first "
        f"{REWARD_PERIODS * PERIOD_STEPS:,} steps of play, a slot costs {-mean:.4g} ± {half:.1g}. "
        f"{if_meant}. {OWN_GAME}"
    )


def _mean_reward(actor: Actor, layer: Place, interval: tuple[float, float]) -> tuple[float, float]:
    """A layer's reward per slot, and half of its 95% interval. The network's cost is the control."""
    with actor.running(), actor.afresh():
        lanes = actor.stack.lanes(actor.lanes_taken or REWARD_LANES, seed=0)
        play = actor.play(lanes, seed=0)
        totals = []
        for _ in range(REWARD_PERIODS + 2):  # The first two are the warm-up.
            skip(play, PERIOD_STEPS)
            totals.append(_totals(lanes, layer))
    theirs, ours, slots = np.diff(totals[1:], axis=0).T
    one, half = controlled_mean(theirs / slots, ours / slots + interval[0], 0.95)
    other, _ = controlled_mean(theirs / slots, ours / slots + interval[1], 0.95)
    return (one + other) / 2, half + abs(one - other) / 2


def _totals(lanes: Lanes, layer: Place) -> tuple[float, float, float]:
    """The layer's rewards, the network's and the slots so far, over all lanes."""
    theirs = ours = slots = 0.0
    for instance in lanes.instances:
        theirs += np.sum(instance.taps[layer.position].totals.reward)
        for simulator in simulators_of(instance.layers[layer.position]):
            totals = simulator._control.totals
            ours += np.sum(totals.reward)
            slots += totals.steps * np.size(totals.reward)
    return theirs, ours, slots
