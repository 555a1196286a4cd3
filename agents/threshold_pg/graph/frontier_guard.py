"""Keep the greedy policy from giving up in states that are older than those it has learned from.

Its logits are extrapolated there, and a policy that idles only grows older still. So past the ages that it
knows, it does what brings it back: it samples, and then serves.
"""

import numpy as np

from agents.shared.task import Task
from gossip_env.support.arrays import FloatArray, IntArray

KNOWN_SHARE = 0.999


class FrontierGuard:
    """For some states of recent play, shape (n, 1 + N). It leaves alone what they hold often."""

    def __init__(self, task: Task, recent: IntArray) -> None:
        self._task = task
        known = recent if len(recent) else np.full((1, 1 + task.receivers), task.v_max)
        self._v_tx = np.quantile(known[:, 0], KNOWN_SHARE)
        self._least_age = np.quantile(known[:, 1:].min(axis=1), KNOWN_SHARE)
        self._never_capped = known[:, 1:].max(axis=0) < task.v_max

    def overrule(self, states: IntArray, actions: IntArray, indices: FloatArray) -> IntArray:
        """The actions, changed where v_tx, the freshest receiver or one at the cap is past what is known."""
        v_tx, ages, sample = states[:, 0], states[:, 1:], self._task.receivers + 1
        is_useless = (
            np.c_[v_tx, ages, 0 * v_tx][np.arange(len(states)), actions] == v_tx
        )  # It renews nothing.
        all_old = ages.min(axis=1) > self._least_age
        actions = np.where(is_useless & all_old, 1 + indices.argmax(axis=1), actions)
        actions = np.where(is_useless & (v_tx > np.where(all_old, 0, self._v_tx)), sample, actions)

        stuck = self._never_capped & (ages == self._task.v_max)
        serving = 1 + np.where(stuck, indices, -np.inf).argmax(axis=1)
        return np.where(stuck.any(axis=1) & (v_tx == 0), serving, actions)
