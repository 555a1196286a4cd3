"""Estimate a network from limited feedback: from the observations, and above all from the costs.

The source's probability of change is counted, and so are the deliveries that the transmitter hears of. The
*hidden* probabilities, of gossip and of unheard deliveries, show only in the costs, as do the weights and the
penalty:

    E[cost | the past] = offset + the action's cost + Σ_i weight_i Σ_k slope_k · P(v_i ≥ k | the past)

Here slope_k = penalty(k) − penalty(k − 1), interpolated between knots. This is a nonlinear least-squares
problem with Gaussian priors, and Gauss-Newton steps solve it. A particle filter gives P(v_i ≥ k | the past).
Its derivative by each hidden probability is a finite difference, for which the recorded slots are replayed
with that probability nudged. Earlier slots are kept only as their normal equations, with exponential
forgetting.
"""

from itertools import accumulate

import numpy as np
from scipy.linalg import block_diag, cholesky, solve_triangular
from scipy.optimize import lsq_linear
from scipy.special import expit

from agents.model_based.belief.replay import Trajectory, replayed
from agents.shared.experience import Batch
from agents.shared.source_changes import SourceChanges
from agents.shared.storage import Arrays
from agents.shared.task import SAMPLE, TRANSMIT, Task
from gossip_env import Network
from gossip_env.beliefs.particles import HIGHEST_LAG, Tracker
from gossip_env.features.knots import along, hats
from gossip_env.support.arrays import BoolArray, FloatArray

KNOTS = (*range(1, 17), 20, 24, 32, 48, 64, 96, 128, 256)  # Every common age, and fewer of the rare ones.

# Each hidden probability costs a replay, so in a large network they are shared.
MOST_OWN_LINKS = 12  # With more links, all those into a receiver share one probability.
MOST_NUDGED = 32  # With more receivers, they share their hidden probabilities in this many groups.

# The priors. They steady the first fits, at the price of some bias.
FIRST_GOSSIP = -0.7  # The mean logit of a link's gossip: a probability of about 0.33.
FIRST_DELIVERY = 0.8  # The mean logit of a delivery: about 0.69.
COMMON_SPREAD = 1.5  # The standard deviation of what all logits of one kind have in common.
OWN_SPREAD = 0.7  # That of each logit around the common value. It is less, as links tend to be alike.
WEIGHT_SPREAD = 0.7  # That of a log weight: about a factor of 2.
POOLED_TRIALS = 6  # The pooled rate of delivery counts as this many trials in each receiver's own.

NUDGE = 0.3  # The finite difference in a logit. A smaller one is less biased, but noisier.
LONGEST_STEP = 0.8  # The trust region of a logit or a log weight, in which the fit is taken for linear.
HIGHEST_LOGIT = 5.0  # Bounds both. Farther out a probability hardly moves, and a fit could not return.
FADE = 0.7  # The forgetting factor of earlier updates, which were linearised at worse estimates.
AUTOCORRELATION = 0.7  # About how much of a slot's error lives on in the next.
TINY = 1e-3  # A floor that keeps slopes and variances positive.


class Estimate:
    """The parameters of that regression, and the sums from which they are fitted.

    In order, the parameters are the logits of gossip, the logits of unheard deliveries, the log weights, the
    slopes at the knots, the costs of a transmission and of a sample, and the offset. Costs are divided by
    `unit`, which the first trajectory sets, so that the priors serve rewards of any scale.

    Args:
        graph: Who may hear whom, `[from, to]`.

    Attributes:
        nudged: The number of hidden probabilities, each of which needs a replay of its own.
    """

    def __init__(self, task: Task, graph: BoolArray, feedback: str) -> None:
        self._task = task
        self._graph = graph
        self._feedback = feedback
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
            self._delivery_groups.max() + 1 if feedback == "none" else 0,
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
        """The network with these parameters, or with the fitted ones. Its costs are in the rewards' units."""
        parameters = self._sums["parameters"] if parameters is None else parameters
        gossip, delivery, weights, slopes, action_costs, _ = (parameters[part] for part in self._parts)
        links = np.zeros(self._graph.shape)
        unit = float(self._sums["unit"]) or 1.0
        links[self._graph] = expit(gossip)[self._link_groups]
        rises = self._by_knot @ np.maximum(slopes, TINY * max(slopes.max(), TINY))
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
        """Count the source's changes and the deliveries that the observations show."""
        changes, is_shown = SourceChanges(self._task, self._sums["changes"]).count(batch)
        rows = np.flatnonzero(is_shown & (self._task.kind_of(batch.actions) == TRANSMIT))
        served = batch.actions[rows]
        sent = batch.states[rows, 0]
        if_arrived = sent + changes[rows]
        tells = (batch.states[rows, served] > sent) & (if_arrived < self._task.v_max)
        has_arrived = batch.reached[rows, served] == if_arrived
        for total, counted in zip(self._sums["deliveries"], (tells & has_arrived, tells), strict=True):
            total += np.bincount(served - 1, counted, self._task.receivers)

    def fit(self, trajectory: Trajectory, iterations: int) -> None:
        """Take so many Gauss-Newton steps on this trajectory's costs and the earlier sums."""
        sums = self._sums
        if not sums["unit"]:
            sums["unit"][...] = trajectory.costs.std() / np.sqrt(self._task.receivers)
        if not sums["unit"]:  # All costs so far are equal.
            return
        for _ in range(iterations):
            gram, moments = self._linearised(trajectory._replace(costs=trajectory.costs / sums["unit"]))
            gram = gram + FADE * sums["gram"]
            moments = moments + FADE * sums["moments"]
            sums["parameters"] = self._step(gram, moments)
        sums |= {"gram": gram, "moments": moments}

    def _counted_deliveries(self) -> FloatArray:
        arrived, trials = self._sums["deliveries"]
        pooled = (arrived.sum() + 0.5) / (trials.sum() + 1)
        return np.asarray((arrived + POOLED_TRIALS * pooled) / (trials + POOLED_TRIALS))

    def _linearised(self, trajectory: Trajectory) -> tuple[FloatArray, FloatArray]:
        """The normal equations of these slots, near the present parameters."""
        parameters = self._sums["parameters"]
        base = self._replayed(parameters, trajectory)[0].sum(axis=2)
        nudges = NUDGE * np.eye(self.nudged, len(parameters))
        by_chance = [
            (self._replayed(parameters + one, trajectory)[0].sum(axis=2) - base) / NUDGE for one in nudges
        ]
        # Fresh random numbers keep the particles' noise in the errors independent of that in `by_chance`.
        redrawn = trajectory._replace(first=trajectory.first._replace(keys=~trajectory.first.keys))
        by_receiver, by_slope = self._replayed(parameters, redrawn)
        kinds = self._task.kind_of(trajectory.actions)
        action_terms = np.dstack([kinds == TRANSMIT, kinds == SAMPLE, np.ones(kinds.shape)])
        errors = trajectory.costs - by_receiver.sum(axis=2) - action_terms @ parameters[-3:]

        table = np.dstack([*by_chance, by_receiver, by_slope, action_terms, errors])
        # Quasi-differencing (Cochrane-Orcutt) makes the errors of successive slots nearly independent.
        table = table[1:] - AUTOCORRELATION * table[:-1] * ~trajectory.starts[1:, :, None]
        table = table.reshape(-1, table.shape[2])
        derivatives = table[:, :-1]
        errors = table[:, -1]
        gram = derivatives.T @ derivatives
        gradient = errors @ derivatives
        residuals = errors - derivatives @ np.linalg.lstsq(gram, gradient, rcond=1e-8)[0]
        variance = max(
            residuals @ residuals / max(len(residuals) - len(gradient), 1),
            TINY * trajectory.costs.var(),
            TINY**2,
        )
        return gram / variance, (gradient + gram @ parameters) / variance

    def _replayed(self, parameters: FloatArray, trajectory: Trajectory) -> tuple[FloatArray, FloatArray]:
        """The expected age costs by receiver, and their derivatives by the slopes, under these parameters.

        The first is also the derivative by the log weights.
        """
        model = Tracker(self.network(parameters), 0, self._top).model
        weights = np.exp(parameters[self._parts[2]])
        slopes = self._by_knot @ parameters[self._parts[3]]
        return replayed(model, trajectory, weights, slopes, self._by_knot)

    def _step(self, gram: FloatArray, moments: FloatArray) -> FloatArray:
        """The maximum a posteriori parameters within the trust region. Slopes and action costs stay ≥ 0."""
        parameters = self._sums["parameters"]
        gossip, delivery, weights, slopes, *_ = (parameters[part] for part in self._parts)
        prior = block_diag(
            *(
                np.linalg.inv(COMMON_SPREAD**2 + OWN_SPREAD**2 * np.eye(len(own)))
                for own in (gossip, delivery)
            ),
            np.eye(len(weights)) / WEIGHT_SPREAD**2,
            along(len(slopes)) / max(slopes.mean(), TINY) ** 2,
            np.zeros((3, 3)),
        ) + TINY**2 * np.eye(len(parameters))
        factor = cholesky(gram + prior + 1e-10 * np.diag(np.diag(gram)))
        target = solve_triangular(factor, moments + prior @ self._first, trans="T")
        low = np.zeros(len(parameters))
        high = np.full(len(parameters), np.inf)
        curved = slice(self._parts[2].stop)
        low[curved] = np.maximum(parameters[curved] - LONGEST_STEP, -HIGHEST_LOGIT)
        high[curved] = np.minimum(parameters[curved] + LONGEST_STEP, HIGHEST_LOGIT)
        low[-1] = -np.inf
        return np.clip(lsq_linear(factor, target, (low, high), "bvls").x, low, high)
