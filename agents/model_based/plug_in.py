"""The plug-in, or certainty-equivalent, learner: act as if the estimated network were the true one."""

from dataclasses import asdict
from typing import Any

from agents.model_based.full_feedback import PlugInSettings, SolvingPlugIn
from agents.model_based.limited_feedback import PlugInIfLimited
from agents.shared.task import AnyTask
from gossip_env import Network


class PlugIn(PlugInIfLimited[PlugInSettings], SolvingPlugIn):
    """Model-based: it knows the form of the dynamics, but no probability and no action's cost.

    It is a reference for how much can be learned from a given number of slots. With full feedback it is told
    what ages cost, and solves its estimate. If that has too many states, it uses the hint `graph` and runs
    the planner on it. With limited feedback it always does so, estimates what ages cost too, and acts through
    `predict` alone.
    """

    name = "plug-in"
    _defaults = PlugInSettings()
    # With limited feedback its first slots are mostly random, so later ones need less exploration.
    _limited_defaults = PlugInSettings(exploration=0.03)

    @property
    def estimate(self) -> Network:
        """The estimated network. With limited feedback its costs are in the rewards' units."""
        return self._on_beliefs.estimate.network() if self._is_limited else super().estimate

    def _start(
        self, task: AnyTask, network: Any, env: Any, seed: int | None, settings: dict[str, Any]
    ) -> None:
        if self._is_limited:
            self._defaults = self._limited_defaults
        super()._start(task, network, env, seed, asdict(self._defaults) | settings)
