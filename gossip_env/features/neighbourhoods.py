"""The neighbourhoods of a gossip graph: the sets of receivers on which large networks' values are built.

A receiver is *stale at level k* if its age v_i is at least k. Gossip cannot change that while all those that
it can hear from in time are stale too. So a value function is nearly a sum, over the balls S around each
receiver, of functions of min_{i ∈ S} v_i. The nested balls around one centre form a *chain*, in which each is
stored as the members that it adds to the one before.

Receivers that have the same *colour*, by colour refinement, cannot be told apart by their parameters and
their links. Colours stand in for the graph's symmetry classes, so that similar sets can share weights.
"""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env.support.arrays import FloatArray, IntArray

Indices = NDArray[np.int32]

RECEIVER, LINK, EVERYONE = range(3)  # A set is a ball around a receiver or a link, or it holds all receivers.
MOST_MEMBERS = 128  # Of a ball. It bounds the work for each centre.
LINK_RADIUS = 3  # The greatest radius around a link. Larger balls differ little from those around its ends.
LINKS_PER_RECEIVER = (
    3  # Only this many links for each receiver are centres, which bounds a dense graph's work.
)
LENGTH_POWER = 0.7  # Under 1, as paths in parallel make a weak link count for more than its own chance says.
FINENESS = 2  # The number of radii for each unit of distance.
ROUNDING = 0.3  # A distance may pass a radius by this share of a step, so that near ties share a ball.
BANDS = np.array([0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 50, 70])  # The least radius of each band of radii.


class Chains(NamedTuple):
    """Chains of nested sets of receivers, which are numbered from 0.

    Chain c consists of the sets `starts[c]` to `starts[c + 1]` − 1. Set s holds the members of the set before
    it in its chain, and `members[ends[s]:ends[s + 1]]`.
    """

    members: Indices
    ends: Indices
    starts: Indices


class Neighbourhoods(NamedTuple):
    """All sets of a graph. The arrays have a row for each set, and the last set holds everyone.

    Attributes:
        chains: The sets' members.
        kinds: RECEIVER, LINK or EVERYONE.
        radii: Rounded up, in units of the length of a link with the median chance.
        centres: The two ends of the link at its centre, or its one receiver twice. Shape (sets, 2).
        colours: Equal for sets of one kind whose centres have the same colours.
    """

    chains: Chains
    kinds: IntArray
    radii: IntArray
    centres: IntArray
    colours: IntArray

    @property
    def bands(self) -> IntArray:
        """The band of each set's radius. Bands widen as the radii grow."""
        return np.searchsorted(BANDS, self.radii, side="right") - 1

    @property
    def classes(self) -> IntArray:
        """A number for each set, which is equal for sets of one kind and band."""
        return numbered(zip(self.kinds, self.bands, strict=True))

    def split_classes(self, masks: list[Any], most: int) -> IntArray:
        """A number for each set, which splits its class by colour, into at most `most` numbers in all.

        Only the sets in a mask are split. The first of `masks` that keeps the limit is used, or else none.
        """
        for mask in masks:
            numbers = numbered(zip(self.classes, np.where(mask, self.colours, -1), strict=True))
            if numbers.max() < most:
                return numbers
        return self.classes

    def scales(self, weights: FloatArray) -> FloatArray:
        """For each set, the mean of the receivers' `weights` (N,) at its centre. Everyone's is their sum."""
        scales: FloatArray = weights[self.centres].mean(axis=1)
        scales[self.kinds == EVERYONE] = weights.sum()
        return scales

    def membership(self) -> Any:
        """Which receivers each set holds, as a sparse array of shape (sets, N)."""
        from scipy.sparse import csr_array

        members, ends, starts = self.chains
        first = np.repeat(ends[starts[:-1]], np.diff(starts))
        rows = np.r_[0, np.cumsum(ends[1:] - first)]
        columns = members[np.arange(rows[-1]) + np.repeat(first - rows[:-1], np.diff(rows))]
        return csr_array((np.ones(len(columns)), columns, rows))


def numbered(keys: Iterable[Hashable]) -> IntArray:
    """Number the distinct keys from 0, in the order of first appearance, and return each key's number."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)


def colours_of(links: FloatArray, labels: IntArray) -> IntArray:
    """Each receiver's colour, shape (N,), by colour refinement (the Weisfeiler-Leman algorithm).

    Two receivers get different colours if their labels differ, or their links to receivers of some colour do.
    The arguments are those of `neighbourhoods`.
    """
    senders, listeners = np.nonzero(links + links.T)
    both_ways = np.column_stack([links[senders, listeners], links[listeners, senders]])
    kinds = np.unique(both_ways, axis=0, return_inverse=True)[1].ravel()
    cuts = np.searchsorted(senders, np.arange(1, len(links)))
    while True:
        around = np.split(kinds * len(links) + labels[listeners], cuts)
        finer = numbered((label, np.sort(own).tobytes()) for label, own in zip(labels, around, strict=True))
        if finer.max() == labels.max():
            return finer
        labels = finer


def neighbourhoods(links: FloatArray, labels: IntArray) -> Neighbourhoods:
    """The balls around every receiver and around the strongest links, and the set of everyone.

    A link has the length (median chance / its chance) ** LENGTH_POWER. A ball holds the receivers from which
    a path of at most its radius leads to its centre.

    Args:
        links: The chance of each gossip link, `[from, to]`, shape (N, N).
        labels: Numbers from 0 up, shape (N,), equal for receivers that are alike but for their links.
    """
    from scipy.sparse.csgraph import dijkstra

    count = len(links)
    typical = np.median(links[links > 0]) if links.any() else 1.0
    distances = dijkstra(np.divide(typical, links, np.zeros_like(links), where=links > 0).T ** LENGTH_POWER)
    strengths = np.triu(links + links.T)
    pairs = np.argwhere(strengths)
    if len(pairs) > LINKS_PER_RECEIVER * count:  # Ties are left out together, which keeps any symmetry.
        pairs = np.argwhere(strengths > np.sort(strengths, axis=None)[-LINKS_PER_RECEIVER * count - 1])

    added = []  # For each set, the members that it adds to its chain.
    rows = []  # For each set, its kind, radius and centre.
    starts = [0]
    for kind, i, j in [(RECEIVER, i, i) for i in range(count)] + [(LINK, i, j) for i, j in pairs.tolist()]:
        to_centre = np.minimum(distances[i], distances[j])
        radius_of = np.maximum(np.ceil(FINENESS * to_centre - ROUNDING), 1) / FINENESS
        radius_of[[i, j]] = 0
        radii, counts = np.unique(radius_of, return_counts=True)
        is_small = counts.cumsum() <= min(MOST_MEMBERS, count - 1)
        is_near = radii <= (LINK_RADIUS if kind == LINK else 1e6)  # An unreachable receiver is in no ball.
        for radius in radii[is_small & is_near]:
            added.append(np.flatnonzero(radius_of == radius))
            rows.append((kind, int(np.ceil(radius)), i, j))
        if len(added) > starts[-1]:
            starts.append(len(added))
    added.append(np.arange(count))
    rows.append((EVERYONE, 0, 0, 0))
    starts.append(len(added))

    ends = np.cumsum([0, *map(len, added)])
    chains = Chains(*(np.asarray(one, dtype=np.int32) for one in (np.concatenate(added), ends, starts)))
    kinds, radii, *centres = np.array(rows).T
    centre_colours = np.sort(colours_of(links, labels)[centres], axis=0)
    colours = numbered(zip(kinds, *centre_colours, strict=True))
    return Neighbourhoods(chains, kinds, radii, np.column_stack(centres), colours)
