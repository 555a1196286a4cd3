"""ThresholdPG's natural actor-critic on a graph: play, evaluate the greedy policy, and step the actor.

For n states the actor gives two arrays, both in the rewards' units. `above`, shape (n, N), is each receiver's
index less the serving threshold. `leads`, shape (n,), is the advantage of sampling. The greedy policy samples
if its lead is positive, and otherwise serves the highest of `above` if that is positive. The stochastic
policy divides both by a temperature, and uses them as logits.
"""

from functools import cached_property

import numpy as np

from agents.shared.experience import Batch, Stream
from agents.shared.storage import Arrays, nested, part
from agents.shared.task import SAMPLE, TRANSMIT, Task
from agents.threshold_pg.graph.actor import GraphActor
from agents.threshold_pg.graph.critic import GraphCritic
from agents.threshold_pg.graph.frontier_guard import FrontierGuard
from agents.threshold_pg.graph.stale_features import FEW_RECEIVERS, Levels
from agents.threshold_pg.graph.survey import Survey
from agents.threshold_pg.settings import PGSettings
from agents.threshold_pg.shared.cap_guard import CapGuard
from gossip_env.network.states import feasible_states
from gossip_env.support.arguments import whole_array
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import kernel

STEP = 0.6  # The share of the way to the critic's weights that a step goes. Less than 1 damps oscillation.
KEPT = 0.95  # The critic's forgetting factor for each update, as earlier policies visited other states.
SLOTS_PER_STATE = 15  # V is fitted in a sample of recent states, with one for this many slots so far.
FEWEST_STATES = 2_000  # A smaller sample would leave the fit too noisy.
MOST_STATES = 16_000  # Bounds the time of an update.
OLDER = 0.04  # The share of that sample that is made older, so that V holds just beyond the visited states.
SURVEYED_SLOTS = 5_000  # Enough to try each link some hundreds of times.
SURVEYED_STEPS = 30  # It also waits for this many slots of each lane, as ages start at 0.
# Hot play teaches the critic what seldom chosen actions do. But V is fitted in the states of play, and is
# best for the greedy policy if those are its own. So the exploration temperature falls as 1 / √slots.
HOT_SLOTS = 50_000  # From this many slots on,
COOLEST = 0.3  # and down to this share of the setting.
FAMILIAR_CAP = 0.01  # With a greater share of recent slots at the cap, the policy there needs no guard.

SAVED_FIELDS = ("states", "actions", "rewards", "reached")  # A network's batches have no masks.


class GraphMethod:
    """The actor, the critic and the guards of a learner that is told who hears whom: `graph[from, to]`."""

    _critic_class = GraphCritic
    # An agent of release 0.3.0 or earlier has neither of these, and keeps the features that it has.
    _survey: Survey | None = None
    _early: list[Batch] | None = None  # All slots so far, until the survey is made.
    _lanes = 1
    _exploring = 1.0  # The share of the exploration temperature that is left.

    def __init__(self, task: Task, graph: BoolArray, settings: PGSettings, rng: np.random.Generator) -> None:
        self._task = task
        self._settings = settings
        self._rng = rng
        self._graph = graph
        if task.receivers > FEW_RECEIVERS:  # Fewer have weights of their own, and need no survey.
            self._early = []
        levels = self._levels(task, Survey.all_equal(task, graph))
        self.actor = GraphActor(task, levels)
        self._critic = self._critic_class(task, levels, settings.critic_smoothing)
        self._guard = CapGuard(task)
        self._remember(np.zeros((0, 1 + task.receivers), dtype=np.int64))
        self._spread = 1.0  # The typical size of the best index, which is the temperature's unit.
        self._temperature = settings.temperature

    @staticmethod
    def _levels(task: Task, survey: Survey) -> Levels:
        return Levels(task, survey)

    def _start_on(self, survey: Survey) -> None:
        """Start the actor and the critic anew, on the features for this survey."""
        self._survey = survey
        levels = self._levels(self._task, survey)
        self.actor.start_on(levels)
        self._critic = self._critic_class(self._task, levels, self._settings.critic_smoothing)

    def gather(self, stream: Stream, slots: int) -> Batch:
        """Play about this many slots with exploration, and give them to the critic and the guards."""
        logits = self.actor.compiled()
        settings = self._settings
        temperature = self._spread * max(
            self._temperature, settings.exploration_temperature * self._exploring
        )

        def choose(states: IntArray) -> IntArray:
            uniforms = self._rng.random((len(states), 3))
            return _draw(*logits(states), temperature, settings.exploration, self._task.samples, uniforms)

        batch = stream.play(choose, slots)
        self._critic.add(batch)
        self._guard.add(batch)
        self._lanes = stream.lanes
        if self._early is not None:
            self._early.append(batch)
        self._remember(np.concatenate([self._recent, batch.reached])[-4 * MOST_STATES :])
        return batch

    def _remember(self, recent: IntArray) -> None:
        """Keep these as the recent states, and drop the cached guard that was made from the earlier ones."""
        self._recent: IntArray = recent
        vars(self).pop("_frontier", None)

    @cached_property
    def _frontier(self) -> FrontierGuard:
        return FrontierGuard(self._task, self._recent)

    def update(self, steps: int, temperature: float) -> None:
        """Evaluate and improve the policy a few times. `steps` counts all slots so far."""
        count = int(np.clip(steps // SLOTS_PER_STATE, FEWEST_STATES, MOST_STATES))
        pool = self._recent[-max(4 * count, steps // 2) :]
        states = self._some_older(pool[self._rng.permutation(len(pool))[:count]])
        above, leads = self.actor.compiled()(states)
        # A first step goes all the way, as the initial parameters are not in the rewards' units.
        is_first = self._temperature == self._settings.temperature
        if self._early and steps >= max(SURVEYED_SLOTS, SURVEYED_STEPS * self._lanes):
            self._make_survey(self._early)
            is_first = True
        fit = self._critic.projection(self._critic.effects(), states)
        for iteration in range(int(self._settings.iterations)):
            if iteration:
                above, leads = self.actor.compiled()(states)
            q = self._critic.evaluate(fit, self._greedy_actions(above, leads))
            self.actor.step_towards(q, 1 if is_first and not iteration else STEP)
        self._temperature = temperature
        if self._task.receivers > FEW_RECEIVERS:  # Fewer gain nothing by cooler play, and may oscillate.
            self._exploring = float(np.clip(np.sqrt(HOT_SLOTS / steps), COOLEST, 1))
        self._spread = float(np.median(np.abs(self.indices(states[:FEWEST_STATES]).max(axis=1)))) or 1.0
        self._critic.fade(KEPT)

    def _make_survey(self, early: list[Batch]) -> None:
        """Survey these slots, and give them again to a critic that has the new features."""
        self._start_on(Survey.of(self._task, self._graph, _joined(early)))
        for batch in early:
            self._critic.add(batch)
        self._early = None

    def _some_older(self, states: IntArray) -> IntArray:
        """The states, a few of them after some more changes of the source."""
        changes = self._rng.geometric(1 - OLDER, (len(states), 1)) - 1
        grows = np.arange(states.shape[1]) >= (not self._task.samples)
        return np.asarray(np.minimum(states + changes * grows, self._task.v_max))

    def greedy(self, states: IntArray) -> IntArray:
        """The greedy actions (n,) in states (n, 1 + N), after the guards for seldom visited states."""
        above, leads = self.actor.compiled()(states)
        actions = self._within_frontier(states, self._greedy_actions(above, leads), above)
        at_cap = self._recent[-MOST_STATES:].max(axis=1) == self._task.v_max
        if len(at_cap) and at_cap.mean() > FAMILIAR_CAP:
            return actions
        return self._guard.overrule(states, actions, False, above)

    def _within_frontier(self, states: IntArray, actions: IntArray, indices: FloatArray) -> IntArray:
        """The actions, changed where the ages are past those that it has met."""
        return self._frontier.overrule(states, actions, indices)

    def indices(self, states: IntArray) -> FloatArray:
        """Each receiver's index less the serving threshold, shape (n, N)."""
        return self.actor.compiled()(states)[0]

    def probabilities(self, states: IntArray) -> FloatArray:
        """The stochastic policy, shape (n, actions)."""
        above, leads = self.actor.compiled()(states)
        return _chances(above, leads, self._spread * self._temperature, self._task.samples)

    def _greedy_actions(self, above: FloatArray, leads: FloatArray) -> IntArray:
        serving = np.where(above.max(axis=1) > 0, 1 + above.argmax(axis=1), 0)
        return np.where((leads > 0) & self._task.samples, self._task.receivers + 1, serving)

    def arrays(self) -> Arrays:
        survey = {} if self._survey is None else self._survey._asdict()
        early = {} if self._early is None else {"due": np.array(True)}
        if self._early:
            slots = _joined(self._early)
            early |= {name: getattr(slots, name) for name in SAVED_FIELDS}
        return {
            **nested("survey", survey),
            **nested("early", early),
            "temperatures": np.array([self._temperature, self._spread]),
            "exploring": np.array(self._exploring),
            "recent": self._recent,
            **nested("guard", self._guard.arrays()),
            **nested("actor", self.actor.arrays()),
            **nested("critic", self._critic.arrays()),
        }

    def restore(self, arrays: Arrays) -> None:
        self._temperature, self._spread = arrays["temperatures"].tolist()
        self._exploring = float(arrays.get("exploring", 1))
        self._remember(feasible_states("recent states", arrays["recent"], self._task))
        if survey := part("survey", arrays):
            self._start_on(Survey.from_arrays(self._task, self._graph, survey))
        self._early = _early_slots(self._task, part("early", arrays))
        self._guard.restore(part("guard", arrays))
        self.actor.restore(part("actor", arrays))
        self._critic.restore(part("critic", arrays))


def _joined(batches: list[Batch]) -> Batch:
    return Batch(*(np.concatenate([getattr(batch, name) for batch in batches]) for name in SAVED_FIELDS))


def _early_slots(task: Task, arrays: Arrays) -> list[Batch] | None:
    """The slots that an agent's file keeps for the survey, or None if no survey is due."""
    if "states" not in arrays:
        return [] if "due" in arrays else None
    states = feasible_states("early states", arrays["states"], task)
    reached = feasible_states("early states", arrays["reached"].reshape(states.shape), task)
    actions = whole_array("early actions", arrays["actions"].reshape(len(states)))
    if ((actions < 0) | (actions >= task.actions)).any():
        raise ValueError(f"early actions must be from 0 to {task.actions - 1}")
    return [Batch(states, actions, arrays["rewards"].reshape(len(states)), reached)]


@kernel()
def _chances(above: FloatArray, leads: FloatArray, temperature: float, samples: bool) -> FloatArray:
    """Action probabilities, shape (n, actions).

    It samples by a sigmoid of the lead. Otherwise it transmits by a sigmoid of the best index, to a receiver
    that is drawn by a softmax at temperature / √N. Exponents stop at 700, short of overflow.
    """
    chances = np.zeros((len(above), 1 + above.shape[1] + samples))
    for row in range(len(above)):
        best = above[row].max()
        total = 0.0
        sampling = samples / (1 + np.exp(min(-leads[row] / temperature, 700.0)))
        sending = (1 - sampling) / (1 + np.exp(min(-best / temperature, 700.0)))
        for j in range(above.shape[1]):
            chances[row, 1 + j] = np.exp((above[row, j] - best) / temperature * np.sqrt(above.shape[1]))
            total += chances[row, 1 + j]
        chances[row] *= sending / total
        chances[row, 0] = max(1 - sampling - sending, 0.0)
        chances[row, -1] += sampling
    return chances


@kernel()
def _draw(
    above: FloatArray,
    leads: FloatArray,
    temperature: float,
    exploration: float,
    samples: bool,
    uniforms: FloatArray,
) -> IntArray:
    """Actions (n,) from `_chances`, or with probability `exploration` of a random kind."""
    chances = _chances(above, leads, temperature, samples)
    receivers = above.shape[1]
    actions = np.zeros(len(above), np.int64)
    for row in range(len(above)):
        if uniforms[row, 0] < exploration:
            kind = int(uniforms[row, 1] * (2 + samples))
            if kind == TRANSMIT:
                actions[row] = 1 + int(uniforms[row, 2] * receivers)
            elif kind == SAMPLE:
                actions[row] = receivers + 1
            continue
        left = uniforms[row, 1] - chances[row, 0]
        while left >= 0 and actions[row] + 1 < chances.shape[1]:
            actions[row] += 1
            left -= chances[row, actions[row]]
    return actions
