"""The public class `ThresholdPG`, which chooses its algorithm by the environment's feedback.

With full feedback it is the natural policy gradient `ThresholdGradient`. With limited feedback the mixin
`PlugInIfLimited` takes over. This is the one module of its folder that imports a model-based learner.
"""

import warnings
from typing import Any

from agents.model_based.limited_feedback import PlugInIfLimited
from agents.threshold_pg.policy_gradient import LearnedThresholds, SoftmaxPG, ThresholdGradient
from agents.threshold_pg.settings import PGSettings, ThresholdSettings
from gossip_env.support.arrays import FloatArray

__all__ = ["LearnedThresholds", "SoftmaxPG", "ThresholdPG"]  # Pickles name all three by this module.


class ThresholdPG(PlugInIfLimited[PGSettings], ThresholdGradient):
    """A model-free policy gradient whose parameters are the paper's thresholds, in the torch module `actor`.

    From three receivers on it serves by a learned index, and uses the hint `graph`. With limited feedback it
    runs the model-based `PlugIn` instead, and warns of that. On any other `Model` it learns the thresholds
    that the hint `thresholds` names, and `threshold_table` shows them. On `SharedChannels` it learns an
    index for each kind of user, which `user_index` shows.
    """

    name = "threshold-pg"
    _defaults = ThresholdSettings()

    def thresholds(self, older: int = 1) -> LearnedThresholds:
        self._require_full_feedback()
        return super().thresholds(older)

    def indices(self, states: Any) -> FloatArray:
        self._require_full_feedback()
        return super().indices(states)

    def _build(self) -> None:
        if self._is_limited:
            self.actor = None
            warnings.warn(
                f"with feedback={self.feedback!r}, ThresholdPG has no threshold and no policy gradient: it "
                "runs plug-in, which is model-based and plans on estimated chances. Use agents.PlugIn, or "
                "the name plug-in, and report it as that",
                stacklevel=4,
            )
        super()._build()
