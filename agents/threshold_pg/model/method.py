"""The natural actor-critic of ThresholdPG and SoftmaxPG on any model, with the loop of `table/method.py`."""

import numpy as np
from scipy.special import softmax

from agents.shared.model_task import ModelTask
from agents.shared.storage import Arrays
from agents.threshold_pg.model.actor import ModelActor
from agents.threshold_pg.model.cap_guard import ModelCapGuard
from agents.threshold_pg.model.critic import ModelCritic
from agents.threshold_pg.model.likely_masks import likely_masks
from agents.threshold_pg.settings import PGSettings
from agents.threshold_pg.table.method import ActorCritic
from agents.threshold_pg.table.softmax_actor import TableActor
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

COOLER = 0.5  # Times `exploration_temperature`. A wasteful policy would never see a full battery.
LEAN = 1.5  # The spread of the leanings, in logits, after 1,000 slots. It falls as the temperature does.
RANDOM_SHARE = 0.5  # Of the evaluated policy's actions, after 1,000 slots.
RANDOM_FADING = 0.85  # That share falls as slots to minus this power, to 1% after 100,000.
EXTRA_COOLING = 0.3  # Added to `cooling`. A soft step that is wide is drawn towards the most visited states.


class ModelMethod(ActorCritic):
    """Its methods take states (n, width), and masks (n, actions) or else go by those that it has seen."""

    actor: ModelActor | TableActor
    _task: ModelTask
    _guard: ModelCapGuard

    def __init__(
        self, task: ModelTask, actor: ModelActor | TableActor, settings: PGSettings, rng: np.random.Generator
    ) -> None:
        super().__init__(task, settings, rng)
        self.actor = actor
        self._critic = ModelCritic(task, settings.critic_smoothing)
        self._guard = ModelCapGuard(task)
        self._lean: FloatArray = np.zeros(task.actions)
        self._random_share = 1.0

    def update(self, steps: int, temperature: float) -> None:
        """Also draw a leaning for each action, which play keeps until the next update.

        Noise that is new in each slot averages out. A leaning shifts the thresholds for long enough to reach
        states that take many slots, such as a full battery.
        """
        thousands = steps / 1_000
        self._random_share = min(RANDOM_SHARE * thousands**-RANDOM_FADING, 1)
        super().update(steps, temperature * thousands**-EXTRA_COOLING)
        spread = LEAN * temperature / self._settings.temperature
        self._lean = self._rng.normal(0, spread, self._task.actions)

    def greedy(self, states: IntArray, masks: BoolArray | None = None) -> IntArray:
        preferences = self.actor.preferences(states, self.likely_masks(states) if masks is None else masks)
        thresholds = self.actor.thresholds if isinstance(self.actor, ModelActor) else []
        return self._guard.greedy(states, preferences, thresholds)

    def probabilities(self, states: IntArray, masks: BoolArray | None = None) -> FloatArray:
        """The stochastic policy, shape (n, actions)."""
        masks = self.likely_masks(states) if masks is None else masks
        if isinstance(self.actor, TableActor):
            return np.asarray(softmax(self.actor.preferences(states, masks), axis=1))
        return self.actor.chances(states, masks)

    def likely_masks(self, states: IntArray) -> BoolArray:
        """What these states allow, judging by the visited ones."""
        assert self._visits.masks is not None
        return likely_masks(states, self._visits.states, self._visits.masks)

    def _evaluated(self, states: IntArray, masks: BoolArray | None) -> FloatArray:
        """The soft policy, with some random actions.

        An early greedy policy may leave some age to grow for ever. Its Q is then so steep that the next
        policy serves nothing else, and the two take turns.
        """
        return self._task.explore(states, self.probabilities(states, masks), self._random_share, masks)

    def _exploring(self, states: IntArray, masks: BoolArray | None = None) -> FloatArray:
        softening = self._softening(COOLER * self._settings.exploration_temperature)
        chances = softmax(softening * self.actor.preferences(states, masks) + self._lean, axis=1)
        return self._task.explore(states, chances, self._settings.exploration, masks)

    def arrays(self) -> Arrays:
        return super().arrays() | {"lean": self._lean}

    def restore(self, arrays: Arrays) -> None:
        super().restore(arrays)
        self._lean = arrays["lean"].reshape(self._lean.shape)
