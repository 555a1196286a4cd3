"""The value of a belief on some network, its Q, and the features in which that value is linear."""

from typing import Any

import numpy as np

from gossip_env.beliefs.bit_masks import ALL
from gossip_env.beliefs.particles import Beliefs, Tracker
from gossip_env.beliefs.recurrent import Memory, as_asked, checked_call
from gossip_env.features.levels import StaleSets
from gossip_env.network.parameters import Network, costs_of
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.planner.beliefs.basis import Outline, Scales
from oracle.planner.beliefs.lookahead import Ramps, Tables, level_sums, look_ahead


class Features:
    """f(b), for V = f · weights."""

    def __init__(self, outline: Outline, network: Network) -> None:
        from scipy.sparse import csr_array

        self.outline, self.network, self.scales = outline, network, Scales(outline, network)
        self.tracker = Tracker(network, outline.words, outline.top)
        self.sets = StaleSets(outline.around.chains, outline.tables.astype(np.int32), self.scales.of_sets)
        self.ramps = Ramps(outline.knots, outline.teams, self.scales.shares)
        firsts = np.unique(outline.tables, return_index=True)[1]
        self.classes, self.groups = outline.classes[firsts], outline.groups[firsts]
        by_table = csr_array((self.sets.scales, (np.arange(len(outline.tables)), outline.tables)))
        self.totals: FloatArray = by_table.sum(axis=0)
        self.holding = (outline.around.membership().T @ by_table).toarray()

    def of(self, beliefs: Beliefs) -> FloatArray:
        """Shape (n, size)."""
        outline, scales = self.outline, self.scales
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
    """The V of some weights."""

    def __init__(self, features: Features, weights: FloatArray) -> None:
        self.features, self.weights = features, weights
        outline, scales, network = features.outline, features.scales, features.network
        by_level, by_group, by_v_tx, products = (weights[part] for part in outline.parts)
        alpha, ages, rows = network.alpha, np.arange(outline.top + 1), np.arange(outline.grid.rows)

        now = scales.steps @ by_level.reshape(-1, scales.steps.shape[2])[features.classes].T
        now += (scales.slopes * (ages > rows[:, None]))[..., None] * by_group[features.groups]
        older = np.pad(now[:, 1:], ((0, 0), (0, 1), (0, 0)))
        stay = (1 - alpha) * now + alpha * older[np.minimum(rows + 1, rows[-1])]
        sampled = (1 - alpha) * now[0] + alpha * older[0]
        totals = np.array([now, stay, np.broadcast_to(sampled, now.shape)]) @ features.totals
        matrix = np.zeros((outline.knots[:, 1:].size + 1,) * 2)
        matrix[tuple(outline.products)] = products
        costs = costs_of(network).up_to(outline.top)
        rises = np.ascontiguousarray(np.diff(costs, axis=1, prepend=0).T)
        self._tables = Tables(
            now, stay, sampled, stay @ features.holding.T, totals, rises, (matrix + matrix.T) / 2
        )

        # A sample leaves all receivers stale at the levels up to v_tx, and at one more if the source changes.
        self._g, after_sample = scales.v_tx_steps @ by_v_tx, totals[2, 0].cumsum()
        unsampled = (1 - alpha) * self._g + alpha * self._g[np.minimum(ages + 1, ages[-1])]
        by_action = [
            *[unsampled if network.samples else after_sample] * (1 + network.receivers),
            after_sample,
        ]
        actions = len(network.action_costs)
        self._by_v_tx = costs.sum(axis=0)[:, None] + network.action_costs + np.array(by_action[:actions]).T

    def v_and_q(self, beliefs: Beliefs) -> tuple[FloatArray, FloatArray]:
        """V(b), and Q(b, a) = E[cost + V(next belief)]. Shapes (n,) and (n, actions)."""
        features, v_tx = self.features, np.minimum(beliefs.seen[:, 0], len(self._g) - 1)
        values, ahead, costs = look_ahead(
            features.tracker.model, features.sets, features.ramps, self._tables, beliefs
        )
        q = costs[:, None] + self._by_v_tx[v_tx] + ahead[:, : self._by_v_tx.shape[1]]
        return values + self._g[v_tx], q

    def predict(self, observation: Any, state: Any, episode_start: Any) -> tuple[Any, Any]:
        """Stable-Baselines3's `predict`, for the policy that tracks a belief and is greedy for this value."""
        network, tracker = self.features.network, self.features.tracker
        seen, memory, starts = checked_call(network, observation, state, episode_start, Beliefs)
        beliefs = tracker.start(seen) if memory is None else tracker.after(*memory, seen, starts)
        actions = self.actions(beliefs)
        return as_asked(observation, actions, Memory(beliefs, actions))

    def actions(self, beliefs: Beliefs, q: FloatArray | None = None) -> IntArray:
        """Those with the least Q. Once everyone is at the cap Q is a guess, and waiting would be a trap."""
        network, top = self.features.network, self.features.outline.top
        q = self.v_and_q(beliefs)[1] if q is None else q
        actions, v_tx = q.argmin(axis=1), beliefs.seen[:, 0]
        deep = np.flatnonzero((beliefs.depths > 0) & (beliefs.depths == top - v_tx))
        if len(deep):
            lost = deep[(beliefs.stale[deep, beliefs.depths[deep] - 1] == ALL).all(axis=(1, 2))]
            actions[lost] = 1 + q[lost, 1 : 1 + network.receivers].argmin(axis=1)
        actions[v_tx >= top] = network.receivers + 1
        return np.asarray(actions)
