"""A safety rule that overrides the greedy policy in states older than those that it has learned from.

The policy's logits are extrapolated there, and if it idles, the ages only grow further. So past the
*frontier*, a high quantile of the ages in recent play, an action that refreshes nothing is replaced: the
policy samples, and then serves.
"""

import numpy as np

from agents.shared.task import Task
from gossip_env.support.arrays import FloatArray, IntArray

KNOWN_SHARE = 0.999  # The frontier's quantile. It is high, so that the guard seldom changes ordinary play.


class FrontierGuard:
    """The rule, for some recent states of shape (n, 1 + N). With none, the frontier is the cap."""

    def __init__(self, task: Task, recent: IntArray) -> None:
        self._task = task
        known = recent if len(recent) else np.full((1, 1 + task.receivers), task.v_max)
        self._v_tx = np.quantile(known[:, 0], KNOWN_SHARE)
        self._least_age = np.quantile(known[:, 1:].min(axis=1), KNOWN_SHARE)
        self._never_capped = known[:, 1:].max(axis=0) < task.v_max

    def overrule(self, states: IntArray, actions: IntArray, indices: FloatArray) -> IntArray:
        """The actions (n,) for these states (n, 1 + N), changed past the frontier.

        A state is past it if v_tx is, if even the freshest receiver is, or if a receiver is at the cap that
        never was in recent play. Of several receivers, the one with the highest of `indices`, shape (n, N),
        is served.
        """
        v_tx = states[:, 0]
        ages = states[:, 1:]
        sample = self._task.receivers + 1
        # Idling, serving a receiver with no lag, and sampling with v_tx = 0 all refresh nothing.
        is_useless = np.c_[v_tx, ages, 0 * v_tx][np.arange(len(states)), actions] == v_tx
        all_old = ages.min(axis=1) > self._least_age
        actions = np.where(is_useless & all_old, 1 + indices.argmax(axis=1), actions)
        actions = np.where(is_useless & (v_tx > np.where(all_old, 0, self._v_tx)), sample, actions)

        stuck = self._never_capped & (ages == self._task.v_max)
        serving = 1 + np.where(stuck, indices, -np.inf).argmax(axis=1)
        return np.where(stuck.any(axis=1) & (v_tx == 0), serving, actions)
