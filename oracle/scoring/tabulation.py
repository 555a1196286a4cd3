"""Tabulate a policy: find the action that reaches the network in every state, for an exact score.

The policy is asked about all states, through its wrappers. The table is right only if policy and wrappers are
functions of the state. So they are asked again, and left to play, and any difference raises `NoTable`. A
*node* is a state together with a value of the policy's finite memory.
"""

from itertools import islice, product
from typing import Any

import numpy as np

from gossip_env.episodic import TIME_LIMIT
from gossip_env.introspection.stubs import AnotherGame
from gossip_env.network.text import state_text
from gossip_env.support.arrays import BoolArray, IntArray
from gossip_env.support.batches import differing, joined, rows
from gossip_env.support.generators import fingerprint, global_generators
from gossip_env.support.progress import progress
from oracle.chains.policy_table import PolicyTable
from oracle.errors import NoTable
from oracle.scoring.policies.actor import Actor, PlayedStep
from oracle.scoring.policies.examination import SAME_CHANCE
from oracle.scoring.policies.late_play import late_condition, late_play
from oracle.scoring.stacks.instance import View

STATES_PER_CALL = 16_384  # It bounds the memory of a neural network's batch.
RECHECKED_EVERY = 17  # Every so many states are asked about twice. A prime falls in step with no axis.
# A policy or a stack that uses a random generator may still always act alike. It gets these chances not to.
CALLS_IF_IT_DRAWS = 3_000
STEPS_IF_IT_DRAWS = 100_000
EPISODES_IF_IT_DRAWS = 3_000
PLAYED_LANES = 4  # Few, so that play also gives the policy a batch of another size than the table did.
PLAYED_STEPS = 50  # In each of those lanes: enough for a memory to show.
LATE_STEPS = 400  # Enough for a rare kind of action to be asked for.
LATE_PHASE_STEPS = 20  # So that those steps see 20 phases of a slow cycle.
LONGEST_EPISODE = 12_000  # The wrappers are watched for two episodes, but for no more steps than this.
SAME_VIEW = 1e-7  # Observations that differ by less are one, rounded to float32 in two ways.
RECURRENT = "the policy is recurrent"
NOT_ONE_SLOT = "its environment does not play exactly one slot for each action"
MASKS_MAY_VARY = "its environment refuses a choice, as when its masks depend on more than the state"
NOT_MARKOV = (
    "its environment shows the state {} in more than one way, as stacked frames, noise, a clock, statistics "
    "that move or lanes with statistics of their own do"
)
DRAWS_ADVICE = "return probabilities rather than draws, or "


def tabulate(actor: Actor) -> PolicyTable:
    """Ask the policy about every state, with every memory. Raises `NoTable` if it plays otherwise."""
    process = actor.process
    memories = actor.memory_size
    count = process.state_count(bytes_per_node=32)
    with actor.running():
        if actor.recurrent:
            raise NoTable(RECURRENT)
        if actor.adapter.draws_itself:
            raise NoTable("the policy gives no action probabilities", DRAWS_ADVICE)
        process.state_count(memories, 48 if memories > 1 else 0)
        parts: list[PolicyTable] = []
        firsts = range(0, count, STATES_PER_CALL)
        with progress("asking the policy", memories * len(firsts)) as advance:
            for remembered, first in product(range(memories), firsts):
                advance()
                states = process.states_at(np.arange(first, min(first + STATES_PER_CALL, count)))
                parts.append(_table_part(actor, states, np.full(len(states), remembered)))
                if len(parts) == 1:
                    process.state_count(memories, 16 + 32 * parts[0].actions.shape[1])
        width = max(part.actions.shape[1] for part in parts)  # A policy may answer in both forms.
        columns = zip(*parts, strict=True)
        table = PolicyTable(*(np.concatenate([_widened(one, width) for one in column]) for column in columns))
        if not actor.is_trusted:
            _require_same_play(actor, table)
        if actor.stack.has_users_code or actor.keeps_state:
            _require_same_play_for_ever(actor, table)
        return table


def _table_part(actor: Actor, states: IntArray, memory: IntArray) -> PolicyTable:
    """The table's rows for these states (n, 1 + N) and memories (n,)."""
    view = actor.observe(states)
    decisions = actor.decide(states, view, memory)
    _require_repeatable(actor, states, view, memory, decisions)
    if actor.has_chances(decisions):
        # A choice that is never made is not tried, as a wrapper may refuse one that is masked.
        made = np.where(decisions > 0, np.arange(decisions.shape[1]), decisions.argmax(axis=1)[:, None])
        choices = list(actor.stack.choices.start + made.T)
        weights = decisions
    else:
        choices = [decisions]
        weights = np.ones((len(states), 1))
    actions = np.column_stack([_steady_actions(actor, states, view, column) for column in choices])
    memories = np.zeros(actions.shape, dtype=np.int32)
    if actor.memory_size > 1:
        memories[:] = np.column_stack([actor.next_memory(states, view, memory, column) for column in choices])
    return PolicyTable(actions.astype(np.int32), weights, memories)


def _steady_actions(actor: Actor, states: IntArray, view: View, choices: Any) -> IntArray:
    """What the choices become, if that stays the same for a whole episode, and whatever is drawn."""
    stack = actor.stack
    if stack.is_bare:
        return actor.act(states, choices)[1]
    generators = [*global_generators(), *stack.generators]
    before = fingerprint(generators)
    actions = _one_slot_each(actor, states, view, choices)
    passes = 0
    if fingerprint(generators) != before:
        passes = max(STEPS_IF_IT_DRAWS // actor.process.state_count(), 1)
    while passes > 0 or stack.acted < (LONGEST_EPISODE if stack.episodes < 2 else TIME_LIMIT):
        _refuse_if(actions != _one_slot_each(actor, states, view, choices), states, "its environment")
        passes -= 1
    if stack.episodes_may_differ():  # One kind of episode may be rare.
        for some in np.random.default_rng(0).integers(len(states), size=(EPISODES_IF_IT_DRAWS, 4)):
            again = _one_slot_each(actor, states[some], view.rows(some), rows(choices, some))
            _refuse_if(actions[some] != again, states[some], "its environment")
            stack.begin_episode()
    return actions


def _one_slot_each(actor: Actor, states: IntArray, view: View, choices: Any) -> IntArray:
    try:
        shown, actions = actor.act(states, choices)
    except ValueError as error:
        if isinstance(error, AnotherGame) or not actor.stack.gives_masks:
            raise
        raise NoTable(f"{MASKS_MAY_VARY} ({error})") from error
    if (actions < 0).any():
        raise NoTable(NOT_ONE_SLOT)
    _require_same_view(states, view, shown)
    return actions


def _require_same_view(states: IntArray, first: View, second: View) -> None:
    different = differing(tuple(first), tuple(second), SAME_VIEW)
    if different.any():
        raise NoTable(NOT_MARKOV.format(state_text(states[different.argmax()])))


def _require_repeatable(actor: Actor, states: IntArray, view: View, memory: IntArray, first: Any) -> None:
    """One draw of a random policy, taken for its table, would be scored exactly and wrongly."""

    def again(some: slice) -> Any:
        return actor.decide(states[some], view.rows(some), memory[some])

    opening = not (actor.process.positions_of(states[:1])[0] or memory[0])
    some = slice(None, None, 1 if opening else RECHECKED_EVERY)
    # A network may round differently on a batch of another size, so only the same call is proof.
    if differing(rows(first, some), again(some), SAME_CHANCE).any():
        _refuse_if(differing(first, again(slice(None)), SAME_CHANCE), states, "the policy")
    if opening and actor.draws:
        few = slice(None, None, max(len(states) // 16, 1))
        usual = again(few)
        for _ in range(CALLS_IF_IT_DRAWS):
            _refuse_if(differing(usual, again(few), SAME_CHANCE), states[few], "the policy")


def _refuse_if(different: BoolArray, states: IntArray, who: str) -> None:
    if different.any():
        cause = f"{who} gave two actions in state {state_text(states[different.argmax()])}"
        raise NoTable(cause, DRAWS_ADVICE if who == "the policy" else "")


def _require_same_play(actor: Actor, table: PolicyTable) -> None:
    """Let the policy play, in a new instance of its stack, and watch what arrives."""
    lanes = actor.stack.lanes(PLAYED_LANES if actor.stack.is_bare else 1, seed=0)
    count = PLAYED_STEPS * PLAYED_LANES // min(lanes.count, PLAYED_LANES)
    with actor.afresh():
        steps = list(islice(actor.play(lanes, seed=0), count))
    _require_as_tabulated(actor, table, steps)


def _require_same_play_for_ever(actor: Actor, table: PolicyTable) -> None:
    """The same for late play, in which nothing is reset and whatever runs down has run out."""
    lanes = actor.stack.lanes(1, seed=0, endless=True)
    try:
        with actor.afresh():
            play, trends = late_play(actor, lanes, LATE_PHASE_STEPS)
            steps = list(islice(play, LATE_STEPS))
    except Exception:  # A log of a fixed size may overflow. That shows nothing about the policy.
        return
    try:
        _require_as_tabulated(actor, table, steps)
    except NoTable:
        raise NoTable(f"the policy plays otherwise in the long run, {late_condition(trends)}") from None


def _require_as_tabulated(actor: Actor, table: PolicyTable, steps: list[PlayedStep]) -> None:
    """Raise `NoTable` unless these steps of play saw and did what the table says."""
    if actor.recurrent:  # It may return a memory only once it has something to remember.
        raise NoTable(RECURRENT)
    if any(len(step.slots) != 1 for step in steps):
        raise NoTable(NOT_ONE_SLOT)
    states, memory, arrived = joined([(step.states, step.memory, step.slots[0][1]) for step in steps])
    arrived = actor.process.numbers_of(arrived)
    _require_same_view(states, View(*joined([tuple(step.view) for step in steps])), actor.observe(states))
    nodes = memory * actor.process.state_count() + actor.process.positions_of(states)
    if all(actor.has_chances(step.decisions) for step in steps) and table.weights.shape[1] > 1:
        chances, choices = joined([(step.decisions, step.choices) for step in steps])
        wrong = differing(chances, table.weights[nodes], SAME_CHANCE)
        wrong |= table.actions[nodes, choices - actor.stack.choices.start] != arrived
    else:
        wrong = table.chance_of(nodes, arrived) == 0
    if wrong.any():
        where = state_text(states[wrong.argmax()])
        raise NoTable(
            f"when the policy plays, it acts otherwise in state {where} than when it is asked about it"
        )


def _widened(column: Any, width: int) -> Any:
    return column if column.shape[1] == width else np.pad(column, ((0, 0), (0, width - column.shape[1])))


def memoryless_table(actor: Actor) -> PolicyTable:
    """The table of a policy without a memory, as it is played, with a row for each state of `all_states`."""
    if actor.memory_size > 1:
        raise ValueError("the policy has a memory, so it has no single action for each state")
    table = tabulate(actor)
    return table._replace(actions=actor.process.as_played(table.actions))
