"""A belief, as simulated copies of the network that agree with all that the transmitter has seen.

Nothing that it sees tells of gossip, so the copies need no weights and no resampling. Each is one bit: a
word says in which of 64 copies a receiver lags by at least k, and one operation moves them all.
"""

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env.beliefs.words import ALL, PREFIXES, Words, count_bits, mixed, some_bits
from gossip_env.network import Network
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

HIGHEST_LAG = 1_023  # A longer one counts as this.
UNLIKELY = 1e-12  # The chance that is left for what the network's own chances rule out.


class Beliefs(NamedTuple):
    """One for each of n lanes.

    Attributes:
        seen: The last observation, shape (n, 1 + N).
        stale: The copies in which v_i − v_tx > k, `[lane, k, i, word]`, for k under the lane's `depths`.
        keys: What the next draws follow from. Each is a hash of its lane's past, so a belief repeats.
    """

    seen: IntArray
    stale: Words
    depths: IntArray
    keys: NDArray[np.uint64]

    def of_lanes(self, lanes: IntArray | slice) -> "Beliefs":
        return Beliefs._make(part[lanes] for part in self)

    def replaced(self, lanes: BoolArray, others: "Beliefs") -> "Beliefs":
        """With those of `others` in these lanes."""
        depth = max(self.stale.shape[1], others.stale.shape[1])
        merged, new = self._with_depth(depth), others._with_depth(depth)
        for mine, theirs in zip(merged, new, strict=True):
            mine[lanes] = theirs[lanes]
        return merged

    def _with_depth(self, depth: int) -> "Beliefs":
        room = (0, 0), (0, depth - self.stale.shape[1]), (0, 0), (0, 0)
        return Beliefs(self.seen.copy(), np.pad(self.stale, room), self.depths.copy(), self.keys.copy())


class Model(NamedTuple):
    """A network's chances, as the kernels take them. Ages past `top` are not told apart."""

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


class Tracker:
    """Keeps beliefs of 64 · `words` copies up to date."""

    def __init__(self, network: Network, words: int, top: int | None = None) -> None:
        senders, listeners = (np.ascontiguousarray(nodes) for nodes in np.nonzero(network.links))
        links = senders, listeners, network.links[senders, listeners]
        ages = network.v_max, top or network.v_max
        kinds = network.samples, network.feedback != "none"
        self.model = Model(network.alpha, network.delivery, *links, *ages, *kinds, PREFIXES)
        self._words = words

    def start(self, observations: IntArray) -> Beliefs:
        """After a reset, which shows the true ages."""
        lanes, nodes = observations.shape
        nothing = np.zeros(lanes, dtype=np.int64)
        stale = np.zeros((lanes, 0, nodes - 1, self._words), dtype=np.uint64)
        blank = Beliefs(observations, stale, nothing, nothing.astype(np.uint64))
        return self.after(blank, nothing, observations, nothing == 0)

    def after(
        self, beliefs: Beliefs, actions: IntArray, observations: IntArray, starts: BoolArray | None = None
    ) -> Beliefs:
        """New beliefs, once these actions have led to these observations, or in `starts` a reset has."""
        seen = np.array(observations, dtype=np.int64, order="C")
        starts = np.zeros(len(seen), dtype=bool) if starts is None else starts
        return Beliefs(seen, *updated(self.model, beliefs, actions, seen, starts))

    def imagined(self, seen: IntArray, actions: IntArray, uniforms: FloatArray) -> IntArray:
        """The next observations, with two uniform draws for each lane."""
        model, nodes = self.model, np.arange(seen.shape[1])
        recording = model.delivery if model.hears_deliveries else np.ones_like(model.delivery)
        is_recorded = uniforms[:, 1:] < np.r_[0, recording]
        ages = np.where((nodes == actions[:, None]) & is_recorded, seen[:, :1], seen)
        ages = np.minimum(ages + (uniforms[:, :1] < model.alpha), model.v_max)
        ages[:, 0] *= model.samples & (actions < len(nodes))
        return np.asarray(ages)


@kernel(nogil=True)
def stale_chances(beliefs: Beliefs) -> FloatArray:
    """P(v_i − v_tx > k), `[lane, k, i]`."""
    lanes, depth, receivers, words = beliefs.stale.shape
    chances = np.zeros((lanes, depth, receivers))
    for lane in range(lanes):
        for k in range(beliefs.depths[lane]):
            for i in range(receivers):
                for word in range(words):
                    chances[lane, k, i] += count_bits(beliefs.stale[lane, k, i, word]) / (64 * words)
    return chances


def expected_ages(beliefs: Beliefs) -> FloatArray:
    """(v_tx, E[v_1], …, E[v_N]) for each lane."""
    v_tx = beliefs.seen[:, :1]
    return np.hstack([v_tx, v_tx + stale_chances(beliefs).sum(axis=1)])


@helper
def link_bits(model: Model, key: Any, link: int, word: int, words: int) -> Any:
    """Of one word of a lane's copies, those in which this link's gossip gets through."""
    return some_bits(model.prefixes, mixed(key, (3 + link) * words + word), model.chances[link])


@helper
def change_bits(model: Model, key: Any, word: int, news: FloatArray) -> Any:
    """Those in which the source changes. `news` is the lane's `news_chances`."""
    return some_bits(model.prefixes, mixed(key, word), news[1].sum() / news.sum())


@helper
def arrival_bits(model: Model, key: Any, word: int, words: int, news: FloatArray, changed: Any) -> Any:
    """Those in which the transmission arrives, given those in which the source has changed."""
    draw = mixed(key, words + word)
    if_same = some_bits(model.prefixes, draw, news[0, 1] / news[0].sum())
    if_changed = some_bits(model.prefixes, draw, news[1, 1] / news[1].sum())
    return (~changed & if_same) | (changed & if_changed)


@helper
def next_key(key: Any, action: int, seen: IntArray) -> Any:
    """A lane's key after this action and this observation."""
    return mixed(mixed(key, -1 - action), seen.sum())


@helper
def gossip(model: Model, before: Words, after: Words, depth: int, key: int) -> None:
    """One slot of it, in one lane. `after` starts as a copy of `before`."""
    words = before.shape[2]
    for link in range(len(model.chances)):
        sender, listener = model.senders[link], model.listeners[link]
        for word in range(words):
            missed = ~link_bits(model, key, link, word, words)
            for k in range(depth):
                after[k, listener, word] &= before[k, sender, word] | missed


@helper
def _chance_of(
    model: Model, before: IntArray, action: int, seen: IntArray, change: int, arrival: int
) -> float:
    """Of this change and this arrival, together with the observation."""
    sent = 0 < action < len(seen)
    p = model.delivery[action - 1] if sent else 0.0
    chance = max((model.alpha if change else 1 - model.alpha) * (p if arrival else 1 - p), UNLIKELY)
    agrees = seen[0] == (min(before[0] + change, model.v_max) if model.samples and action < len(seen) else 0)
    for i in range(1, len(seen)):
        is_recorded = i == action and (arrival or not model.hears_deliveries)
        agrees &= seen[i] == min(before[0 if is_recorded else i] + change, model.v_max)
    return chance if agrees else chance * UNLIKELY**2


@kernel(nogil=True)
def news_chances(model: Model, before: IntArray, actions: IntArray, seen: IntArray) -> FloatArray:
    """How likely each luck of a slot is, `[lane, change, arrival]`, up to a factor."""
    chances = np.zeros((len(seen), 2, 2))
    for lane in range(len(seen)):
        for change in range(2):
            for arrival in range(2):
                chance = _chance_of(model, before[lane], actions[lane], seen[lane], change, arrival)
                chances[lane, change, arrival] = chance
    return chances


@kernel(nogil=True)
def updated(
    model: Model, old: Beliefs, actions: IntArray, seen: IntArray, starts: BoolArray
) -> tuple[Words, IntArray, NDArray[np.uint64]]:
    lanes, _, receivers, words = old.stale.shape
    depths, keys = np.zeros(lanes, np.int64), np.zeros(lanes, np.uint64)
    news = news_chances(model, old.seen, actions, seen)
    for lane in range(lanes):
        is_renewed = actions[lane] > receivers or not model.samples
        longest = old.depths[lane] + is_renewed * (old.seen[lane, 0] + 1)
        longest = seen[lane].max() - seen[lane, 0] if starts[lane] else longest
        depths[lane] = max(min(longest, model.top - seen[lane, 0], HIGHEST_LAG), 0)
    stale = np.empty((lanes, depths.max() if lanes else 0, receivers, words), np.uint64)
    moved = np.empty(old.stale.shape[1:], np.uint64)

    for lane in range(lanes):
        action, key, depth = actions[lane], old.keys[lane], old.depths[lane]
        if starts[lane]:
            for k in range(depths[lane]):
                for i in range(receivers):
                    stale[lane, k, i] = ALL if seen[lane, 1 + i] - seen[lane, 0] > k else ~ALL
            continue
        chances = news[lane]
        moved[:depth] = old.stale[lane, :depth]
        if not 0 < action <= receivers:
            gossip(model, old.stale[lane], moved, depth, key)

        is_renewed = action > receivers or not model.samples
        for word in range(words):
            changed = change_bits(model, key, word, chances)
            if 0 < action <= receivers:
                arrived = arrival_bits(model, key, word, words, chances, changed)
                for k in range(depth):
                    moved[k, action - 1, word] &= ~arrived
            # A sample makes every lag longer by v_tx, and by the change that it catches.
            shift, caught = is_renewed * old.seen[lane, 0], changed if is_renewed else ~ALL
            for k in range(depths[lane]):
                for i in range(receivers):
                    same, longer = (
                        _word(moved, k - shift, i, word, depth),
                        _word(moved, k - shift - 1, i, word, depth),
                    )
                    stale[lane, k, i, word] = (same & ~caught) | (longer & caught)
        while depths[lane] and not stale[lane, depths[lane] - 1].any():
            depths[lane] -= 1
        keys[lane] = next_key(key, action, seen[lane])
    return stale, depths, keys


@helper
def _word(stale: Words, k: int, receiver: int, word: int, depth: int) -> Any:
    return ALL if k < 0 else stale[k, receiver, word] if k < depth else ~ALL
