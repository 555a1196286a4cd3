"""A bit-sliced form of the particle filter in `particles`, for users of only the expected ages.

With limited feedback the receivers' ages v_i are hidden. A particle is one simulated value of their lags v_i
− v_tx, and a *word* is a uint64 with one bit for each of 64 particles. This filter has the same particles and
draws as the other. But that one keeps a word for each level of a lag, and this one a word for each binary
digit, so a lag of 400 takes 9 words and not 400. Comparisons and sums are done digit by digit, in 64
particles at once.

Action 0 idles, i transmits to receiver i, and N + 1 samples. Arrays have a row for each of n lanes.
"""

import numpy as np
from numpy.typing import NDArray

from gossip_env.beliefs.bit_masks import ALL, Words, count_bits
from gossip_env.beliefs.particles import (
    HIGHEST_LAG,
    Beliefs,
    ParticleModel,
    arrival_bits,
    change_bits,
    link_bits,
    news_chances,
    next_key,
)
from gossip_env.support.arrays import BoolArray, FloatArray, IntArray
from gossip_env.support.compiled import helper, kernel

WORD_BYTES = 8


class BinaryLags:
    """The particles of n lanes, 64 · `words` in each, which the methods change in place."""

    def __init__(self, model: ParticleModel, words: int, lanes: int) -> None:
        self._model = model
        self._seen = np.zeros((lanes, 1 + len(model.delivery)), dtype=np.int64)
        self._digits = np.zeros((lanes, *_lane_shape(model, words)), dtype=np.uint64)
        self._keys = np.zeros(lanes, dtype=np.uint64)

    @classmethod
    def of(cls, model: ParticleModel, beliefs: Beliefs) -> "BinaryLags":
        """Convert the other filter's beliefs, keeping the same particles."""
        lanes, _, _, words = beliefs.stale.shape
        lags = cls(model, words, lanes)
        lags._seen[:] = beliefs.seen
        lags._keys[:] = beliefs.keys
        for lane, depth in enumerate(beliefs.depths):
            for level in range(depth):
                # From the lag `level` to the next, these digits flip in the particles that lag by more.
                flipping = (level ^ (level + 1)).bit_length()
                lags._digits[lane, :, :flipping] ^= beliefs.stale[lane, level, :, None]
        return lags

    def restart(self, observations: IntArray, lanes: BoolArray) -> None:
        """Start anew in the lanes of the mask (n,), whose observations (n, 1 + N) are the true ages."""
        self._seen[lanes] = observations[lanes]
        self._keys[lanes] = 0
        _restart(self._model, self._digits, self._seen, np.flatnonzero(lanes))

    def update(self, actions: IntArray, observations: IntArray) -> None:
        """The filter's update, after actions (n,) have led to observations (n, 1 + N)."""
        outcomes = news_chances(self._model, self._seen, actions, observations)
        _update(self._model, self._digits, self._keys, self._seen, actions, observations, outcomes)
        self._seen = observations

    def expected_ages(self) -> FloatArray:
        """(v_tx, E[v_1], …, E[v_N]), shape (n, 1 + N)."""
        v_tx = self._seen[:, :1]
        return np.hstack([v_tx, v_tx + _mean_lags(self._digits)])


def bytes_per_lane(model: ParticleModel, words: int) -> int:
    """The memory that one lane's particles take."""
    return WORD_BYTES * int(np.prod(_lane_shape(model, words)))


def _lane_shape(model: ParticleModel, words: int) -> tuple[int, int, int]:
    """The shape of one lane's words, `[receiver, digit, word]`, with the least significant digit first."""
    return len(model.delivery), min(model.top, HIGHEST_LAG).bit_length(), words


@helper
def _longest_lag(model: ParticleModel, v_tx: int) -> int:
    """The lag at which particles are clipped, so that no age passes `model.top`."""
    return max(min(model.top - v_tx, HIGHEST_LAG), 0)


@helper
def _digit_of(number: int, digit: int) -> np.uint64:
    """A word with this binary digit of the number in all 64 bits."""
    return np.uint64(ALL if (number >> digit) & 1 else ~ALL)


@kernel(allocates=False, nogil=True)
def _restart(model: ParticleModel, digits: Words, seen: IntArray, lanes: IntArray) -> None:
    for lane in lanes:
        for i in range(digits.shape[1]):
            lag = min(max(seen[lane, 1 + i] - seen[lane, 0], 0), _longest_lag(model, seen[lane, 0]))
            for digit in range(digits.shape[2]):
                for word in range(digits.shape[3]):
                    digits[lane, i, digit, word] = _digit_of(lag, digit)


@kernel(nogil=True)
def _update(
    model: ParticleModel,
    digits: Words,
    keys: NDArray[np.uint64],
    before: IntArray,
    actions: IntArray,
    seen: IntArray,
    outcomes: FloatArray,
) -> None:
    """Move the particles and the random keys by one slot, between the observations `before` and `seen`.

    `outcomes` is the posterior from `news_chances`, `[lane, source changed, transmission arrived]`.
    """
    lanes, receivers, _, words = digits.shape
    before_gossip = np.empty(digits.shape[1:], np.uint64)
    # Masks of particles: those in which the source changed, those that a step applies to, and scratch.
    changed, chosen, spare = np.empty((3, words), np.uint64)
    for lane in range(lanes):
        lags = digits[lane]
        action = actions[lane]
        key = keys[lane]
        for word in range(words):
            changed[word] = change_bits(model, key, word, outcomes[lane])
        if 0 < action <= receivers:
            for word in range(words):
                chosen[word] = arrival_bits(model, key, word, words, outcomes[lane], changed[word])
            _set(lags[action - 1], 0, chosen)
        else:
            _copy(digits[lane].reshape(-1), before_gossip.reshape(-1))
            for link in range(len(model.chances)):
                for word in range(words):
                    chosen[word] = link_bits(model, key, link, word, words)
                _take_if_less(lags[model.listeners[link]], before_gossip[model.senders[link]], chosen, spare)

        # When v_tx drops to 0, every lag grows by the old v_tx, and by 1 more if the source changed.
        tx_refreshed = action > receivers or not model.samples
        longest = _longest_lag(model, seen[lane, 0])
        growth = min(before[lane, 0], longest) if tx_refreshed else 0
        if tx_refreshed or longest < _longest_lag(model, before[lane, 0]):
            for i in range(receivers):
                for word in range(words):
                    chosen[word] = changed[word] if tx_refreshed else ~ALL
                _add(lags[i], growth, chosen)
                _clip(lags[i], longest, chosen, spare)
        keys[lane] = next_key(key, action, seen[lane])


@helper
def _copy(source: Words, target: Words) -> None:
    for place in range(len(source)):
        target[place] = source[place]


@helper
def _set(lag: Words, number: int, chosen: Words) -> None:
    """lag ← number, in the chosen particles. Here and below, a lag is `[digit, word]`."""
    for digit in range(len(lag)):
        bits = _digit_of(number, digit)
        for word in range(len(chosen)):
            lag[digit, word] ^= (lag[digit, word] ^ bits) & chosen[word]


@helper
def _take_if_less(lag: Words, other: Words, chosen: Words, is_less: Words) -> None:
    """lag ← min(lag, other), in the chosen particles. `is_less` is scratch space."""
    for word in range(len(chosen)):
        is_less[word] = 0
    for digit in range(len(lag)):  # The highest digit that differs decides.
        for word in range(len(chosen)):
            differs = lag[digit, word] ^ other[digit, word]
            is_less[word] = (differs & lag[digit, word]) | (~differs & is_less[word])
    for digit in range(len(lag)):
        for word in range(len(chosen)):
            lag[digit, word] ^= (lag[digit, word] ^ other[digit, word]) & is_less[word] & chosen[word]


@helper
def _add(lag: Words, number: int, carry: Words) -> None:
    """lag ← lag + number + carry. `carry` is left with the particles whose sum has too many digits."""
    for digit in range(len(lag)):
        bits = _digit_of(number, digit)
        for word in range(len(carry)):
            own = lag[digit, word]
            lag[digit, word] = own ^ bits ^ carry[word]
            carry[word] = (own & bits) | (carry[word] & (own ^ bits))


@helper
def _clip(lag: Words, longest: int, overflowed: Words, is_over: Words) -> None:
    """lag ← longest, where it is more than that or has overflowed. `is_over` is scratch space."""
    for word in range(len(is_over)):
        is_over[word] = 0
    for digit in range(len(lag)):  # The highest digit that differs decides.
        bits = _digit_of(longest, digit)
        for word in range(len(is_over)):
            differs = lag[digit, word] ^ bits
            is_over[word] = (differs & lag[digit, word]) | (~differs & is_over[word])
    for word in range(len(is_over)):
        is_over[word] |= overflowed[word]
    _set(lag, longest, is_over)


@kernel(nogil=True)
def _mean_lags(digits: Words) -> FloatArray:
    """The mean lag over the particles, `[lane, receiver]`."""
    lanes, receivers, places, words = digits.shape
    means = np.zeros((lanes, receivers))
    for lane in range(lanes):
        for i in range(receivers):
            total = 0
            for digit in range(places):
                for word in range(words):
                    total += count_bits(digits[lane, i, digit, word]) << digit
            means[lane, i] = total / (64 * words)
    return means
