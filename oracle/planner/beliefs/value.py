"""The linear value V(b) = f(b) · weights of a belief b, its one-step lookahead Q, and its greedy policy.

A belief is a set of particles for the receivers' hidden ages. `basis` defines the features f: the chances
that sets of receivers are stale at each level, a function g of v_tx, and a quadratic form in the expected
lags. Sets that have the same weights share a *table*. This module prepares the arrays for the kernels in
`lookahead`. Action 0 idles, i transmits to receiver i, and N + 1 samples.
"""

from typing import Any

import numpy as np

from gossip_env.beliefs.bit_masks import ALL
from gossip_env.beliefs.particles import Beliefs, Tracker
from gossip_env.beliefs.recurrent import Memory, as_asked, checked_call
from gossip_env.features.levels import StaleSets, one_older
from gossip_env.network.parameters import Network, costs_of
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.planner.beliefs.basis import Outline, Scales
from oracle.planner.beliefs.lookahead import Tables, level_sums, look_ahead
from oracle.planner.beliefs.quadratic import Ramps


class Features:
    """The features f(b) with the structure `outline`, for the chances and costs of `network`.

    Attributes:
        tracker: The particle filter that makes the beliefs.
        classes, groups: Those of each table's sets.
        totals: The total scale of each table's sets.
        holding: The same among the sets that contain a receiver, `[receiver, table]`.
    """

    def __init__(self, outline: Outline, network: Network) -> None:
        from scipy.sparse import csr_array

        self.outline = outline
        self.network = network
        self.scales = Scales(outline, network)
        self.tracker = Tracker(network, outline.words, outline.top)
        self.sets = StaleSets(outline.around.chains, outline.tables.astype(np.int32), self.scales.of_sets)
        self.ramps = Ramps(outline.knots, outline.teams, self.scales.shares)
        firsts = np.unique(outline.tables, return_index=True)[1]
        self.classes = outline.classes[firsts]
        self.groups = outline.groups[firsts]
        by_table = csr_array((self.sets.scales, (np.arange(len(outline.tables)), outline.tables)))
        self.totals: FloatArray = by_table.sum(axis=0)
        self.holding = (outline.around.membership().T @ by_table).toarray()

    def of(self, beliefs: Beliefs) -> FloatArray:
        """The features of n beliefs, shape (n, outline.size)."""
        outline = self.outline
        scales = self.scales
        sums, z = level_sums(self.sets, self.ramps, outline.top, beliefs)
        v_tx = np.minimum(beliefs.seen[:, :1], outline.top)
        levels = np.minimum(v_tx + 1 + np.arange(sums.shape[1]), outline.top)
        steps = scales.steps[np.minimum(v_tx, outline.grid.rows - 1), levels]
        by_class = sums @ np.eye(self.classes.max() + 1)[self.classes]
        by_group = (scales.slopes[levels][:, None] @ sums)[:, 0] @ np.eye(self.groups.max() + 1)[self.groups]
        return np.hstack(
            [
                (by_class.swapaxes(1, 2) @ steps).reshape(len(z), -1),
                by_group,
                scales.v_tx_steps[v_tx[:, 0]],
                z[:, outline.products[0]] * z[:, outline.products[1]],
            ]
        )


class BeliefValue:
    """V, Q and the greedy policy, for `weights` of shape (features.outline.size,)."""

    def __init__(self, features: Features, weights: FloatArray) -> None:
        self.features = features
        self.weights = weights
        outline = features.outline
        scales = features.scales
        network = features.network
        by_level, by_group, by_v_tx, products = (weights[part] for part in outline.parts)
        alpha = network.alpha
        ages = np.arange(outline.top + 1)
        rows = np.arange(outline.grid.rows)

        now = scales.steps @ by_level.reshape(-1, scales.steps.shape[2])[features.classes].T
        now += (scales.slopes * (ages > rows[:, None]))[..., None] * by_group[features.groups]
        older = np.pad(now[:, 1:], ((0, 0), (0, 1), (0, 0)))
        stay = (1 - alpha) * now + alpha * older[one_older(len(rows))]
        sampled = (1 - alpha) * now[0] + alpha * older[0]
        totals = np.array([now, stay, np.broadcast_to(sampled, now.shape)]) @ features.totals
        matrix = np.zeros((outline.knots[:, 1:].size + 1,) * 2)
        matrix[tuple(outline.products)] = products
        costs = costs_of(network).up_to(outline.top)
        rises = np.ascontiguousarray(np.diff(costs, axis=1, prepend=0).T)
        by_member = stay @ features.holding.T
        self._tables = Tables(now, stay, sampled, by_member, totals, rises, (matrix + matrix.T) / 2)

        # A sample leaves all receivers stale at the levels up to v_tx, and at one more if the source changes.
        self._g = scales.v_tx_steps @ by_v_tx
        after_sample = totals[2, 0].cumsum()
        unsampled = (1 - alpha) * self._g + alpha * self._g[one_older(len(ages))]
        # With instant sampling, every action includes a sample.
        is_sample = (np.arange(len(network.action_costs)) > network.receivers) | (not network.samples)
        ahead = np.where(is_sample, after_sample[:, None], unsampled[:, None])
        # The part of Q that depends on v_tx and the action alone.
        self._by_v_tx = costs.sum(axis=0)[:, None] + network.action_costs + ahead

    def v_and_q(self, beliefs: Beliefs) -> tuple[FloatArray, FloatArray]:
        """V(b), and Q(b, a) = E[cost + V(next belief)]. Shapes (n,) and (n, actions)."""
        features = self.features
        v_tx = np.minimum(beliefs.seen[:, 0], len(self._g) - 1)
        values, ahead, costs = look_ahead(
            features.tracker.model, features.sets, features.ramps, self._tables, beliefs
        )
        q = costs[:, None] + self._by_v_tx[v_tx] + ahead[:, : self._by_v_tx.shape[1]]
        return values + self._g[v_tx], q

    def predict(self, observation: Any, state: Any, episode_start: Any) -> tuple[Any, Any]:
        """Stable-Baselines3's `predict` for the greedy policy. Its state holds the beliefs."""
        network = self.features.network
        tracker = self.features.tracker
        seen, memory, starts = checked_call(network, observation, state, episode_start, Beliefs)
        beliefs = tracker.start(seen) if memory is None else tracker.after(*memory, seen, starts)
        actions = self.actions(beliefs)
        return as_asked(observation, actions, Memory(beliefs, actions))

    def actions(self, beliefs: Beliefs, q: FloatArray | None = None) -> IntArray:
        """The actions (n,) with the least Q, which is computed unless `q` gives it.

        The fit seldom sees the cap on ages, so a guard prevents a trap there. It samples if v_tx is at the
        cap, and else transmits if all receivers surely are.
        """
        network = self.features.network
        top = self.features.outline.top
        q = self.v_and_q(beliefs)[1] if q is None else q
        actions = q.argmin(axis=1)
        v_tx = beliefs.seen[:, 0]
        reach_cap = np.flatnonzero((beliefs.depths > 0) & (beliefs.depths == top - v_tx))
        if len(reach_cap):
            all_at_cap = reach_cap[
                (beliefs.stale[reach_cap, beliefs.depths[reach_cap] - 1] == ALL).all(axis=(1, 2))
            ]
            actions[all_at_cap] = 1 + q[all_at_cap, 1 : 1 + network.receivers].argmin(axis=1)
        actions[v_tx >= top] = network.receivers + 1
        return np.asarray(actions)
