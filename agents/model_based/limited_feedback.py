"""A mixin that makes a learner run the plug-in method whenever its feedback is limited.

With limited feedback the transmitter does not see the receivers' true ages. The plug-in method then estimates
the network, and acts on beliefs about the ages: `BeliefMethod` does that work. `PlugIn` and `ThresholdPG`
both list this mixin before their learner for full feedback, to which it otherwise passes every call.
"""

from typing import TYPE_CHECKING, Any, TypeVar

import numpy as np

from agents.shared.experience import Stream
from agents.shared.hints import graph_if_needed
from agents.shared.learner import Learner
from agents.shared.masks import require_allowed
from agents.shared.schedule import next_update
from agents.shared.storage import Arrays
from gossip_env.beliefs.recurrent import refuse_states
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

if TYPE_CHECKING:
    from agents.model_based.belief.method import BeliefMethod, BeliefSettings

Settings = TypeVar("Settings", bound="BeliefSettings")

# Each `super()` here is the learner for full feedback, which mypy takes for the abstract `Learner`.
# mypy: disable-error-code="safe-super"


class PlugInIfLimited(Learner[Settings]):
    """With limited feedback it learns and acts by `BeliefMethod`. Otherwise the next base class does."""

    _task: Any  # A network's, wherever feedback is limited.
    _method: Any

    @property
    def _is_limited(self) -> bool:
        return self.feedback != "full"

    def predict(
        self,
        observation: Any,
        state: Any = None,
        episode_start: Any = None,
        deterministic: bool = False,
        action_masks: Any = None,
    ) -> tuple[Any, Any]:
        if not self._is_limited:
            return super().predict(observation, state, episode_start, deterministic, action_masks)
        rng = None if deterministic else self._predict_rng
        actions, memory = self._on_beliefs.predict(observation, state, episode_start, rng)
        if action_masks is not None:
            require_allowed(actions, action_masks, self._task.actions)
        return actions, memory

    @property
    def _on_beliefs(self) -> "BeliefMethod":
        method: BeliefMethod = self._method
        return method

    def _usable_graph(self, graph: BoolArray | None) -> BoolArray | None:
        return graph_if_needed(graph) if self._is_limited else super()._usable_graph(graph)

    def _build(self) -> None:
        if not self._is_limited:
            super()._build()
            return
        from agents.model_based.belief.method import BeliefMethod  # Full feedback never loads the planner.

        everyone = ~np.eye(self._task.receivers, dtype=bool)
        graph = everyone if self.graph is None else self.graph
        self._method = BeliefMethod(self._task, graph, self.feedback, self.settings, self._rng)
        self._stream = Stream(self._env, self._task, self._rng)

    def _learn_some(self, remaining: int) -> None:
        if not self._is_limited:
            super()._learn_some(remaining)
            return
        until_update = min(next_update(self.steps) - self.steps, remaining)
        played = len(self._on_beliefs.gather(self._stream, until_update).actions)
        self.steps += played
        if played >= until_update:
            self._on_beliefs.update(self.steps)

    def _probabilities(self, states: IntArray) -> FloatArray:
        self._require_full_feedback()
        return super()._probabilities(states)

    def _require_full_feedback(self) -> None:
        if self._is_limited:
            refuse_states(self.feedback, "agent")

    def _arrays(self) -> Arrays:
        return self._on_beliefs.arrays() if self._is_limited else super()._arrays()

    def _restore(self, arrays: Arrays) -> None:
        if self._is_limited:
            self._on_beliefs.restore(arrays, self.steps)
        else:
            super()._restore(arrays)
