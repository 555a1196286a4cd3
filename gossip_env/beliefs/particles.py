"""A bit-parallel particle filter for the receivers' true ages, which limited feedback hides.

The transmitter observes (v_tx, b_1, …, b_N), where b_i is the age that it has on record for receiver i. A
*particle* is one simulated history of the true ages v_i that agrees with all those observations. They say
nothing of which gossip links succeeded, so the particles need no weights and no resampling. Gossip is drawn
from its prior. The slot's *outcome*, which is whether the source changed and whether a transmission arrived,
is drawn from its posterior given the observation.

A particle is stored as its lags v_i − v_tx, in unary. A *word* is a uint64 with one bit for each of 64
particles, and the word of level k marks those in which a lag exceeds k. So the minimum of two lags is a
bitwise AND, and one operation moves 64 particles.

Action 0 idles, i transmits to receiver i, and N + 1 samples. Arrays have a row for each of n lanes.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env.beliefs.bit_masks import ALL, PREFIXES, Words, count_bits, mixed, some_bits
from gossip_env.network.parameters import Network
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

HIGHEST_LAG = 1_023  # A longer lag counts as this, which bounds a belief's memory. It has 10 binary digits.
UNLIKELY = 1e-12  # The least chance of an outcome, so that a belief survives what its model rules out.


class Beliefs(NamedTuple):
    """The particles of n lanes.

    Attributes:
        seen: The last observations, shape (n, 1 + N).
        stale: Words `[lane, k, i, word]` that mark the particles in which v_i − v_tx > k. Here i counts from
            0. Only the levels k below the lane's depth hold data.
        depths: The number of levels in use, shape (n,). No lag in the lane exceeds it.
        keys: The seeds of the next draws, shape (n,). Each is a hash of its lane's actions and observations,
            so the same history always gives the same belief.
    """

    seen: IntArray
    stale: Words
    depths: IntArray
    keys: NDArray[np.uint64]

    def of_lanes(self, lanes: IntArray | slice) -> "Beliefs":
        """The beliefs of the lanes with these indices."""
        return Beliefs._make(part[lanes] for part in self)


class ParticleModel(NamedTuple):
    """A network's parameters, in the form that the compiled filter takes.

    Attributes:
        alpha: The chance that the source changes in a slot.
        delivery: The chance that a transmission to each receiver arrives, shape (N,).
        senders: The sending receiver of each gossip link, counted from 0.
        listeners: Its listening receiver.
        chances: Its chance of success.
        v_max: The cap on ages.
        top: The age at which the particles are clipped. It may be below `v_max`.
        samples: Whether sampling is an action. If not, v_tx is always 0.
        hears_deliveries: Whether the transmitter learns if its transmission arrived.
        prefixes: The table from which `some_bits` takes its masks.
    """

    alpha: float
    delivery: FloatArray
    senders: IntArray
    listeners: IntArray
    chances: FloatArray
    v_max: int
    top: int
    samples: bool
    hears_deliveries: bool
    prefixes: Words


Model = ParticleModel  # Its name in the pickles of release 0.3.0.


class Tracker:
    """The particle filter for a network, with 64 · `words` particles in each lane and ages clipped at `top`.

    It holds no beliefs itself: its methods take and return them.
    """

    def __init__(self, network: Network, words: int, top: int | None = None) -> None:
        senders, listeners = map(np.ascontiguousarray, np.nonzero(network.links))
        self.model = ParticleModel(
            network.alpha,
            network.delivery,
            senders,
            listeners,
            chances=network.links[senders, listeners],
            v_max=network.v_max,
            top=top or network.v_max,
            samples=network.samples,
            hears_deliveries=network.feedback != "none",
            prefixes=PREFIXES,
        )
        self._words = words

    def start(self, observations: IntArray) -> Beliefs:
        """The beliefs after a reset, whose observations (n, 1 + N) are the true ages."""
        lanes, nodes = observations.shape
        zeros = np.zeros(lanes, dtype=np.int64)
        stale = np.zeros((lanes, 0, nodes - 1, self._words), dtype=np.uint64)
        blank = Beliefs(observations, stale, zeros, zeros.astype(np.uint64))
        return self.after(blank, zeros, observations, zeros == 0)

    def after(
        self, beliefs: Beliefs, actions: IntArray, observations: IntArray, starts: BoolArray | None = None
    ) -> Beliefs:
        """The filter's update: new beliefs, after actions (n,) have led to observations (n, 1 + N).

        In the lanes of the mask `starts`, the observation comes from a reset, and the belief starts anew.
        """
        seen = np.array(observations, dtype=np.int64, order="C")
        starts = np.zeros(len(seen), dtype=bool) if starts is None else starts
        return Beliefs(seen, *updated(self.model, beliefs, actions, seen, starts))

    def imagined(self, seen: IntArray, actions: IntArray, uniforms: FloatArray) -> IntArray:
        """Simulate the next observations (n, 1 + N), from the last ones and actions (n,).

        `uniforms` (n, 2) holds draws from [0, 1) for the source's change and for the transmission's arrival.
        """
        model = self.model
        nodes = np.arange(seen.shape[1])
        recording = model.delivery if model.hears_deliveries else np.ones_like(model.delivery)
        is_recorded = uniforms[:, 1:] < np.r_[0, recording]
        ages = np.where((nodes == actions[:, None]) & is_recorded, seen[:, :1], seen)
        ages = np.minimum(ages + (uniforms[:, :1] < model.alpha), model.v_max)
        ages[:, 0] *= model.samples & (actions < len(nodes))
        return np.asarray(ages)


@kernel(nogil=True)
def stale_chances(beliefs: Beliefs) -> FloatArray:
    """P(v_i − v_tx > k), as the share of the particles, `[lane, k, i]`."""
    lanes, depth, receivers, words = beliefs.stale.shape
    chances = np.zeros((lanes, depth, receivers))
    for lane in range(lanes):
        for k in range(beliefs.depths[lane]):
            for i in range(receivers):
                for word in range(words):
                    chances[lane, k, i] += count_bits(beliefs.stale[lane, k, i, word]) / (64 * words)
    return chances


def expected_ages(beliefs: Beliefs) -> FloatArray:
    """(v_tx, E[v_1], …, E[v_N]), shape (n, 1 + N), by  E[v_i] = v_tx + Σ_k P(v_i − v_tx > k)."""
    v_tx = beliefs.seen[:, :1]
    return np.hstack([v_tx, v_tx + stale_chances(beliefs).sum(axis=1)])


@helper
def link_bits(model: ParticleModel, key: Any, link: int, word: int, words: int) -> Any:
    """Draw the mask of the particles in which this gossip link succeeds, for one of a lane's `words`."""
    return some_bits(model.prefixes, mixed(key, (3 + link) * words + word), model.chances[link])


@helper
def change_bits(model: ParticleModel, key: Any, word: int, outcomes: FloatArray) -> Any:
    """Draw the mask of the particles in which the source changes. `outcomes` is the lane's `news_chances`."""
    return some_bits(model.prefixes, mixed(key, word), outcomes[1].sum() / outcomes.sum())


@helper
def arrival_bits(
    model: ParticleModel, key: Any, word: int, words: int, outcomes: FloatArray, changed: Any
) -> Any:
    """Draw the mask of the particles in which the transmission arrives, given the mask of source changes."""
    draw = mixed(key, words + word)
    if_same = some_bits(model.prefixes, draw, outcomes[0, 1] / outcomes[0].sum())
    if_changed = some_bits(model.prefixes, draw, outcomes[1, 1] / outcomes[1].sum())
    return (~changed & if_same) | (changed & if_changed)


@helper
def next_key(key: Any, action: int, seen: IntArray) -> Any:
    """A lane's key after this action and this observation."""
    return mixed(mixed(key, -1 - action), seen.sum())


@helper
def gossip(model: ParticleModel, before: Words, after: Words, depth: int, key: int) -> None:
    """One slot of gossip in one lane:  lag_listener ← min(lag_listener, lag_sender)  where a link succeeds.

    `before` and `after` are words `[k, i, word]`, of which `depth` levels are in use. `after` must start as a
    copy of `before`, and is changed in place. `key` seeds the draws.
    """
    words = before.shape[2]
    for link in range(len(model.chances)):
        sender = model.senders[link]
        listener = model.listeners[link]
        for word in range(words):
            missed = ~link_bits(model, key, link, word, words)
            for k in range(depth):
                after[k, listener, word] &= before[k, sender, word] | missed


@helper
def _chance_of(
    model: ParticleModel, before: IntArray, action: int, seen: IntArray, change: int, arrival: int
) -> float:
    """P(change, arrival, observation `seen` | observation `before`, action), kept above 0."""
    sent = 0 < action < len(seen)
    p = model.delivery[action - 1] if sent else 0.0
    chance = max((model.alpha if change else 1 - model.alpha) * (p if arrival else 1 - p), UNLIKELY)
    agrees = seen[0] == (min(before[0] + change, model.v_max) if model.samples and action < len(seen) else 0)
    for i in range(1, len(seen)):
        is_recorded = i == action and (arrival or not model.hears_deliveries)
        agrees &= seen[i] == min(before[0 if is_recorded else i] + change, model.v_max)
    return chance if agrees else chance * UNLIKELY**2


@kernel(nogil=True)
def news_chances(model: ParticleModel, before: IntArray, actions: IntArray, seen: IntArray) -> FloatArray:
    """The unnormalised posterior of a slot's outcome, `[lane, source changed, transmission arrived]`.

    `before` and `seen` are the observations (n, 1 + N) before and after the actions (n,). The shape is (n, 2,
    2).
    """
    chances = np.zeros((len(seen), 2, 2))
    for lane in range(len(seen)):
        for change in range(2):
            for arrival in range(2):
                chance = _chance_of(model, before[lane], actions[lane], seen[lane], change, arrival)
                chances[lane, change, arrival] = chance
    return chances


@kernel(nogil=True)
def updated(
    model: ParticleModel, old: Beliefs, actions: IntArray, seen: IntArray, starts: BoolArray
) -> tuple[Words, IntArray, NDArray[np.uint64]]:
    """The compiled part of `Tracker.after`. Returns the new beliefs' `stale`, `depths` and `keys`."""
    lanes, _, receivers, words = old.stale.shape
    depths = np.zeros(lanes, np.int64)
    keys = np.zeros(lanes, np.uint64)
    outcomes = news_chances(model, old.seen, actions, seen)
    # An upper bound on each lane's longest lag says how many levels to allocate.
    for lane in range(lanes):
        tx_refreshed = actions[lane] > receivers or not model.samples
        longest = old.depths[lane] + tx_refreshed * (old.seen[lane, 0] + 1)
        longest = seen[lane].max() - seen[lane, 0] if starts[lane] else longest
        depths[lane] = max(min(longest, model.top - seen[lane, 0], HIGHEST_LAG), 0)
    stale = np.empty((lanes, depths.max() if lanes else 0, receivers, words), np.uint64)
    moved = np.empty(old.stale.shape[1:], np.uint64)  # One lane's lags after gossip or a transmission.

    for lane in range(lanes):
        action = actions[lane]
        key = old.keys[lane]
        depth = old.depths[lane]
        if starts[lane]:
            for k in range(depths[lane]):
                for i in range(receivers):
                    stale[lane, k, i] = ALL if seen[lane, 1 + i] - seen[lane, 0] > k else ~ALL
            continue
        posterior = outcomes[lane]
        moved[:depth] = old.stale[lane, :depth]
        if not 0 < action <= receivers:
            gossip(model, old.stale[lane], moved, depth, key)

        tx_refreshed = action > receivers or not model.samples
        for word in range(words):
            changed = change_bits(model, key, word, posterior)
            if 0 < action <= receivers:
                arrived = arrival_bits(model, key, word, words, posterior, changed)
                for k in range(depth):
                    moved[k, action - 1, word] &= ~arrived
            # When v_tx drops to 0, every lag grows by the old v_tx, and by 1 more if the source changed.
            shift = tx_refreshed * old.seen[lane, 0]
            one_more = changed if tx_refreshed else ~ALL
            for k in range(depths[lane]):
                for i in range(receivers):
                    same = _word(moved, k - shift, i, word, depth)
                    longer = _word(moved, k - shift - 1, i, word, depth)
                    stale[lane, k, i, word] = (same & ~one_more) | (longer & one_more)
        while depths[lane] and not stale[lane, depths[lane] - 1].any():  # Drop empty levels.
            depths[lane] -= 1
        keys[lane] = next_key(key, action, seen[lane])
    return stale, depths, keys


@helper
def _word(stale: Words, k: int, receiver: int, word: int, depth: int) -> Any:
    """The word of level k, for any k: every lag exceeds a negative level, and none exceeds `depth`."""
    return ALL if k < 0 else stale[k, receiver, word] if k < depth else ~ALL
