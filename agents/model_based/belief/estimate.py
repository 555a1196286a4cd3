"""Estimate a network from observations and rewards.

The source's chance is counted, and so are the deliveries that are heard of. All else shows only in the costs:

    E[cost | the past] = offset + the action's cost + Σ_i weight_i Σ_k slope_k · P(v_i ≥ k | the past)

Gauss-Newton steps fit that. The probabilities depend on the hidden chances, so the slots are replayed with
each of those nudged in turn. Earlier slots stay as a quadratic in the parameters, which fades.
"""

from itertools import accumulate

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.optimize import lsq_linear
from scipy.special import expit

from agents.model_based.belief.replay import Stretch, replayed
from agents.shared.experience import Batch
from agents.shared.source_changes import SourceChanges
from agents.shared.storage import Arrays
from agents.shared.task import SAMPLE, TRANSMIT, Task
from gossip_env import Network
from gossip_env.beliefs.particles import HIGHEST_LAG, Tracker
from gossip_env.features.knots import along, hats
from gossip_env.support.arrays import BoolArray, FloatArray

KNOTS = (*range(1, 17), 20, 24, 32, 48, 64, 96, 128, 256)
MOST_OWN_LINKS = 12  # Past these, all links into a receiver share a chance.
MOST_NUDGED = 32  # Past this many receivers, some share their hidden chances.
FIRST_GOSSIP, FIRST_DELIVERY = -0.7, 0.8  # Logits.
COMMON_SPREAD, OWN_SPREAD, WEIGHT_SPREAD = 1.5, 0.7, 0.7  # Of the priors on logits and on log weights.
POOLED_TRIALS = 6  # What the receivers' common chance of delivery counts for, in each one's own.
NUDGE, LONGEST_STEP, HIGHEST_LOGIT = 0.3, 0.8, 5.0
FADE, CARRIED = 0.7, 0.7  # CARRIED is about how much of a slot's error lives on in the next.
FAINT = 1e-3


class Estimate:
    """The parameters: logits of the hidden chances, log weights, slopes, the actions' costs and an offset.

    Attributes:
        nudged: How many of them need a replay of their own.
    """

    def __init__(self, task: Task, graph: BoolArray, feedback: str) -> None:
        self._task, self._graph, self._feedback = task, graph, feedback
        self._top = min(task.v_max, HIGHEST_LAG)
        self._by_knot = hats(np.arange(self._top + 1), KNOTS)
        self._delivery_groups = np.arange(task.receivers) * min(MOST_NUDGED, task.receivers) // task.receivers
        listeners = np.nonzero(graph)[1]
        groups = (
            self._delivery_groups[listeners] if len(listeners) > MOST_OWN_LINKS else np.arange(len(listeners))
        )
        self._link_groups = np.unique(groups, return_inverse=True)[1]
        sizes = (
            self._link_groups.max(initial=-1) + 1,
            (self._delivery_groups.max() + 1) * (feedback == "none"),
            task.receivers,
            self._by_knot.shape[1],
            2,
            1,
        )
        self._parts = [slice(end - size, end) for size, end in zip(sizes, accumulate(sizes), strict=True)]
        self._first = np.repeat([FIRST_GOSSIP, FIRST_DELIVERY, 0, 1, 1, 0], sizes)
        self.nudged = int(sizes[0] + sizes[1])
        self._sums = {
            "parameters": self._first.copy(),
            "unit": np.zeros(()),
            "changes": np.zeros(2),  # Successes and trials, as are the deliveries.
            "deliveries": np.zeros((2, task.receivers)),
            "gram": np.zeros((len(self._first),) * 2),
            "moments": np.zeros(len(self._first)),
        }

    def arrays(self) -> Arrays:
        return self._sums

    def restore(self, arrays: Arrays) -> None:
        for name, own in self._sums.items():
            own[...] = arrays[name].reshape(own.shape)

    def network(self, parameters: FloatArray | None = None) -> Network:
        """In the rewards' units."""
        parameters = self._sums["parameters"] if parameters is None else parameters
        gossip, delivery, weights, slopes, action_costs, _ = (parameters[part] for part in self._parts)
        links, unit = np.zeros(self._graph.shape), float(self._sums["unit"]) or 1.0
        links[self._graph] = expit(gossip)[self._link_groups]
        rises = self._by_knot @ np.maximum(slopes, FAINT * max(slopes.max(), FAINT))
        changes, trials = self._sums["changes"]
        return Network(
            alpha=float((changes + 0.5) / (trials + 1)),
            p=expit(delivery)[self._delivery_groups] if len(delivery) else self._counted_deliveries(),
            p_v=links,
            c_tx=unit * action_costs[0],
            c_s=unit * action_costs[1],
            v_max=self._task.v_max,
            weights=np.exp(weights),
            penalty=unit * rises.cumsum(),
            sampling="slot" if self._task.samples else "instant",
            feedback=self._feedback,
        )

    def count(self, batch: Batch) -> None:
        """What the observations themselves show."""
        changes, is_shown = SourceChanges(self._task, self._sums["changes"]).count(batch)
        rows = np.flatnonzero(is_shown & (self._task.kind_of(batch.actions) == TRANSMIT))
        served, sent = batch.actions[rows], batch.states[rows, 0]
        if_arrived = sent + changes[rows]
        tells = (batch.states[rows, served] > sent) & (if_arrived < self._task.v_max)
        has_arrived = batch.reached[rows, served] == if_arrived
        for total, counted in zip(self._sums["deliveries"], (tells & has_arrived, tells), strict=True):
            total += np.bincount(served - 1, counted, self._task.receivers)

    def fit(self, stretch: Stretch, iterations: int) -> None:
        """Take in the costs of these slots."""
        sums = self._sums
        if not sums["unit"]:
            sums["unit"][...] = stretch.costs.std() / np.sqrt(self._task.receivers)
        if not sums["unit"]:  # All costs so far are equal.
            return
        for _ in range(iterations):
            gram, moments = self._linearised(stretch._replace(costs=stretch.costs / sums["unit"]))
            gram, moments = gram + FADE * sums["gram"], moments + FADE * sums["moments"]
            sums["parameters"] = self._step(gram, moments)
        sums |= {"gram": gram, "moments": moments}

    def _counted_deliveries(self) -> FloatArray:
        arrived, trials = self._sums["deliveries"]
        pooled = (arrived.sum() + 0.5) / (trials.sum() + 1)
        return np.asarray((arrived + POOLED_TRIALS * pooled) / (trials + POOLED_TRIALS))

    def _linearised(self, stretch: Stretch) -> tuple[FloatArray, FloatArray]:
        """The normal equations of these slots, near the present parameters."""
        parameters = self._sums["parameters"]
        base = self._replayed(parameters, stretch)[0].sum(axis=2)
        nudges = NUDGE * np.eye(self.nudged, len(parameters))
        by_chance = [
            (self._replayed(parameters + one, stretch)[0].sum(axis=2) - base) / NUDGE for one in nudges
        ]
        # With other draws, or the copies' own noise would be in both the errors and the derivatives.
        redrawn = stretch._replace(first=stretch.first._replace(keys=~stretch.first.keys))
        by_receiver, by_slope = self._replayed(parameters, redrawn)
        kinds = self._task.kind_of(stretch.actions)
        plain = np.dstack([kinds == TRANSMIT, kinds == SAMPLE, np.ones(kinds.shape)])
        errors = stretch.costs - by_receiver.sum(axis=2) - plain @ parameters[-3:]

        table = np.dstack([*by_chance, by_receiver, by_slope, plain, errors])
        table = (table[1:] - CARRIED * table[:-1] * ~stretch.starts[1:, :, None]).reshape(-1, table.shape[2])
        derivatives, errors = table[:, :-1], table[:, -1]
        gram, pull = derivatives.T @ derivatives, errors @ derivatives
        left = errors - derivatives @ np.linalg.lstsq(gram, pull, rcond=1e-8)[0]
        variance = max(left @ left / max(len(left) - len(pull), 1), FAINT * stretch.costs.var(), FAINT**2)
        return gram / variance, (pull + gram @ parameters) / variance

    def _replayed(self, parameters: FloatArray, stretch: Stretch) -> tuple[FloatArray, FloatArray]:
        model = Tracker(self.network(parameters), 0, self._top).model
        weights, slopes = np.exp(parameters[self._parts[2]]), self._by_knot @ parameters[self._parts[3]]
        return replayed(model, stretch, weights, slopes, self._by_knot)

    def _step(self, gram: FloatArray, moments: FloatArray) -> FloatArray:
        """The likeliest parameters under the priors, within reach of the present ones."""
        parameters = self._sums["parameters"]
        gossip, delivery, weights, slopes, *_ = (parameters[part] for part in self._parts)
        prior = block_diag(
            *(
                np.linalg.inv(COMMON_SPREAD**2 + OWN_SPREAD**2 * np.eye(len(own)))
                for own in (gossip, delivery)
            ),
            np.eye(len(weights)) / WEIGHT_SPREAD**2,
            along(len(slopes)) / max(slopes.mean(), FAINT) ** 2,
            np.zeros((3, 3)),
        ) + FAINT**2 * np.eye(len(parameters))
        factor = cholesky(gram + prior + 1e-10 * np.diag(np.diag(gram)))
        target = solve_triangular(factor, moments + prior @ self._first, trans="T")
        low, high = np.zeros(len(parameters)), np.full(len(parameters), np.inf)
        curved = slice(self._parts[2].stop)
        low[curved] = np.maximum(parameters[curved] - LONGEST_STEP, -HIGHEST_LOGIT)
        high[curved] = np.minimum(parameters[curved] + LONGEST_STEP, HIGHEST_LOGIT)
        low[-1] = -np.inf
        return np.clip(lsq_linear(factor, target, (low, high), "bvls").x, low, high)
