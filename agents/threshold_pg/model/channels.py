"""ThresholdPG on shared channels: an actor and a critic for each kind of user, and a price on a channel.

If each send costs a price λ, users no longer compete, and each kind is a model of its own. Its critic learns
from the slots of all its users, and its actor follows the natural gradient of their cost plus λ for a send:

    P(send) = σ((index − λ) / scale)

So a user sends where its index passes the threshold λ. The index is a smooth table of its variables, and
tends to what a send saves, Q(idle) − Q(send) + λ. The price is set to where, over the visited states, as many
users ask for a channel as there are channels. In play the indices are the priorities.

Far from the visited states an index is a guess, and a low one at an age's cap would leave that user there for
good. So the greedy policy first serves any user with a variable at a top that play seldom reaches.
"""

import dataclasses
import math

import numpy as np
from torch import nn

from agents.shared.channels_task import ChannelsTask, KindOfUser
from agents.shared.experience import Batch, Stream
from agents.shared.storage import Arrays, nested, part
from agents.shared.task import one_hot
from agents.threshold_pg.model.actor import ModelActor
from agents.threshold_pg.model.cap_guard import ModelCapGuard
from agents.threshold_pg.model.critic import ModelCritic
from agents.threshold_pg.settings import ThresholdSettings
from agents.threshold_pg.table.least_squares import Regression
from agents.threshold_pg.table.visits import Visits
from gossip_env.support.arguments import positive, real
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray

WARMER = 10.0  # Than on one model. Users are ranked far from the threshold too, so logits must not saturate.
NOISE = 0.5  # Of an index in play, as a multiple of `exploration_temperature` and of the spread of Q.
ROUNDS = 2  # For each of `iterations`, as the price has to settle together with the policies.
MOST_TABLED = 2**16  # A kind with no more states keeps its logits in a table, which makes play far quicker.


class KindLearner:
    """The actor and the critic of one kind of user. Its methods take single users' states (n, variables)."""

    def __init__(self, kind: KindOfUser, settings: ThresholdSettings) -> None:
        self.kind = kind
        self.actor = ModelActor(kind.task, settings.threshold_smoothing)
        self.critic = ModelCritic(kind.task, settings.critic_smoothing)
        self.visits = Visits(kind.task)
        # It is not told which variables are capped, so any may be.
        self.guard = ModelCapGuard(dataclasses.replace(kind.task, capped=tuple(range(kind.task.width))))
        self._table: FloatArray | None = None

    @property
    def may_send(self) -> BoolArray:
        """In each visited state."""
        assert self.visits.masks is not None
        return self.visits.masks[:, 1]

    def add(self, batch: Batch, rng: np.random.Generator) -> None:
        """Record its users' slots, in a batch of all users."""
        kind = self.kind
        assert batch.reached_masks is not None
        may_send = batch.reached_masks[:, kind.users].ravel()
        own = Batch(
            kind.states_in(batch.states),
            batch.actions[:, kind.users].ravel().astype(np.int64),
            batch.rewards[:, kind.users].ravel(),
            kind.states_in(batch.reached),
            reached_masks=np.column_stack([np.ones_like(may_send), may_send]),
        )
        self.critic.add(own)
        self.guard.add(own)
        self.visits.add(own, rng)

    def savings(self, regression: Regression, price: float) -> FloatArray:
        """What a send saves in each visited state, if the greedy policy follows and pays this price."""
        sends = self.may_send & (self._actors_logits(self.visits.states) > 0)
        q = self.critic.evaluate(regression._replace(prices=np.array([0, price])), one_hot(1 * sends, 2))
        return np.asarray(q[:, 0] - q[:, 1] + price)

    def improve(self, gains: FloatArray) -> None:
        """A natural-gradient step, given what a send gains in each visited state, in logits."""
        costs = np.column_stack([np.zeros(len(gains)), np.where(self.may_send, -gains, np.inf)])
        self.actor.improve(self.visits.states, self.visits.counts, costs)

    def logits(self, states: IntArray) -> FloatArray:
        """Those of sending, shape (n,)."""
        if self._table is None:
            return self._actors_logits(states)
        return np.asarray(self._table[tuple(states.T)])

    def tabulate(self) -> None:
        """Call this once the actor has changed."""
        shape = (self.kind.task.corners[1] + 1).tolist()
        if math.prod(shape) <= MOST_TABLED:
            self._table = self._actors_logits(np.indices(shape).reshape(len(shape), -1).T).reshape(shape)

    def _actors_logits(self, states: IntArray) -> FloatArray:
        return self.actor.preferences(states)[:, 1]

    def arrays(self) -> Arrays:
        return {
            **nested("actor", self.actor.arrays()),
            **nested("critic", self.critic.arrays()),
            **nested("guard", self.guard.arrays()),
            **nested("visits", self.visits.arrays()),
        }

    def restore(self, arrays: Arrays) -> None:
        self.actor.restore(part("actor", arrays))
        self.critic.restore(part("critic", arrays))
        self.guard.restore(part("guard", arrays))
        self.visits.restore(part("visits", arrays))
        self.tabulate()


class ChannelsMethod:
    """Its methods take states of all users (n, width), and give a number for each user, shape (n, users).

    Attributes:
        actor: Those of the kinds.
        price: λ, in the costs' units.
    """

    def __init__(self, task: ChannelsTask, settings: ThresholdSettings, rng: np.random.Generator) -> None:
        self._users = task.actions
        self._settings = settings
        self._rng = rng
        self._learners = [KindLearner(kind, settings) for kind in task.kinds]
        self.actor = nn.ModuleList(learner.actor for learner in self._learners)
        self.price = 0.0
        self._spread = 1.0  # Of Q between idling and sending, on average over the visits.
        self._scale = 1.0  # What a logit of 1 is worth.
        self._channels = 0  # The most users that it has seen send in one slot.

    def gather(self, stream: Stream, slots: int) -> Batch:
        """Play about this many slots with the exploring policy, and record them."""
        batch = stream.play(self._exploring, slots)
        self._channels = max(self._channels, int(batch.actions.sum(axis=1).max()))
        for learner in self._learners:
            learner.add(batch, self._rng)
        return batch

    def update(self, steps: int, temperature: float) -> None:
        """Evaluate the policies, set the price and improve them, a few times."""
        learners = self._learners
        regressions = [one.critic.regression(one.visits.states, one.visits.counts) for one in learners]
        may_send = np.concatenate([one.may_send for one in learners])
        visits = np.concatenate([one.visits.counts for one in learners])
        shares = visits[may_send] / visits.sum()
        if not may_send.any():
            return
        for _ in range(ROUNDS * int(self._settings.iterations)):
            savings = [one.savings(fits, self.price) for one, fits in zip(learners, regressions, strict=True)]
            bids = np.concatenate(savings)[may_send]
            price = clearing_price(bids, shares, self._channels / self._users)
            spread = float(np.average(np.abs(bids - price), weights=shares)) / 2
            if spread == 0:
                break
            self.price = price
            self._spread = spread
            self._scale = WARMER * temperature * spread
            for learner, own in zip(learners, savings, strict=True):
                learner.improve((own - price) / self._scale)
        for learner in learners:
            learner.tabulate()

    def indices(self, states: IntArray) -> FloatArray:
        """In the costs' units."""
        indices = np.empty((len(states), self._users))
        for number, learner in enumerate(self._learners):
            kind = learner.kind
            own = self.index_of_kind(number, kind.states_in(states))
            indices[:, kind.users] = own.reshape(-1, len(kind.users))
        return indices

    def index_of_kind(self, kind: int, states: IntArray) -> FloatArray:
        """The same for single users of one kind: from their own states (n, variables) to shape (n,)."""
        return self.price + self._scale * self._learners[kind].logits(states)

    def greedy(self, states: IntArray) -> FloatArray:
        """Priorities with the indices' order and signs, and the highest where the guard applies."""
        priorities = self._priorities(self.indices(states))
        for learner in self._learners:
            kind = learner.kind
            is_guarded = learner.guard.applies(kind.states_in(states)).reshape(-1, len(kind.users))
            priorities[:, kind.users] = np.where(is_guarded, 1, priorities[:, kind.users])
        return priorities

    def drawn(self, states: IntArray, rng: np.random.Generator) -> FloatArray:
        """Those of the stochastic policy, in which each index passes the price with its actor's chance."""
        indices = self.indices(states)
        return self._priorities(indices + rng.logistic(0, self._scale, indices.shape))

    def _exploring(self, states: IntArray, masks: BoolArray) -> FloatArray:
        """Noisy indices. With the chance `exploration`, a lane's users are in a random order instead."""
        settings = self._settings
        indices = self.indices(states)
        noise = self._rng.logistic(0, NOISE * settings.exploration_temperature * self._spread, indices.shape)
        is_random = self._rng.random((len(states), 1)) < settings.exploration
        return self._priorities(np.where(is_random, noise, indices + noise))

    def _priorities(self, indices: FloatArray) -> FloatArray:
        """The indices, pressed into the action space."""
        return np.asarray(indices / (np.abs(indices) + self.price + self._spread), dtype=np.float32)

    def arrays(self) -> Arrays:
        """The number of channels is left out, as another environment may have fewer."""
        arrays = {"price": np.array(self.price), "scales": np.array([self._spread, self._scale])}
        for number, learner in enumerate(self._learners):
            arrays |= nested(f"kind_{number}", learner.arrays())
        return arrays

    def restore(self, arrays: Arrays) -> None:
        self.price = real("price", arrays["price"].item())
        self._spread, self._scale = (positive("scales", one) for one in arrays["scales"].tolist())
        for number, learner in enumerate(self._learners):
            learner.restore(part(f"kind_{number}", arrays))


def clearing_price(bids: FloatArray, shares: FloatArray, supply: float) -> float:
    """The least price, from 0 on, at which the shares of all higher bids add up to no more than `supply`."""
    order = np.argsort(-bids)
    marginal = np.searchsorted(shares[order].cumsum(), supply, side="right")
    return max(float(bids[order[marginal]]), 0.0) if marginal < len(bids) else 0.0
