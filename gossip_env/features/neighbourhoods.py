"""Nested sets of receivers, on which values of large networks are built.

A receiver is *stale at level k* if its age is at least k. It stays so for as long as all those that it can
hear from in time are stale too. So a value is nearly a sum, over the balls S around each receiver, of
functions of min_{i ∈ S} v_i. The balls around one centre form a chain, and each is stored as what it adds to
the one before.
"""

from collections.abc import Hashable, Iterable
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from gossip_env.support.arrays import FloatArray, IntArray

Indices = NDArray[np.int32]

RECEIVER, LINK, EVERYONE = range(3)
MOST_MEMBERS, LINK_RADIUS, LINKS_PER_RECEIVER = 128, 3, 3
LENGTH_POWER = 0.7  # Paths in parallel make a weak link count for more than its own chance says.
FINENESS, ROUNDING = 2, 0.3  # Radii grow by half a typical link, and a distance may pass one by a little.
BANDS = np.array([0, 1, 2, 3, 4, 6, 8, 11, 15, 20, 27, 36, 50, 70])


class Chains(NamedTuple):
    """Chain c holds the sets `starts[c]` to `starts[c + 1]` − 1.

    Set s adds `members[ends[s]:ends[s + 1]]`.
    """

    members: Indices
    ends: Indices
    starts: Indices


class Neighbourhoods(NamedTuple):
    """The chains, and a row for each of their sets.

    Attributes:
        kinds: Whether its centre is a RECEIVER or a LINK, or it is EVERYONE.
        radii: In typical links.
        centres: The one or two receivers at its centre, shape (sets, 2).
        colours: Equal for sets whose centres look alike from within the graph.
    """

    chains: Chains
    kinds: IntArray
    radii: IntArray
    centres: IntArray
    colours: IntArray

    @property
    def bands(self) -> IntArray:
        """The radii, in groups that widen as they grow."""
        return np.searchsorted(BANDS, self.radii, side="right") - 1

    @property
    def classes(self) -> IntArray:
        """Equal for sets of one kind and band."""
        return numbered(zip(self.kinds, self.bands, strict=True))

    def membership(self) -> Any:
        """Which receivers each set holds, as a sparse array of shape (sets, N)."""
        from scipy.sparse import csr_array

        members, ends, starts = self.chains
        first = np.repeat(ends[starts[:-1]], np.diff(starts))
        rows = np.r_[0, np.cumsum(ends[1:] - first)]
        columns = members[np.arange(rows[-1]) + np.repeat(first - rows[:-1], np.diff(rows))]
        return csr_array((np.ones(len(columns)), columns, rows))


def numbered(keys: Iterable[Hashable]) -> IntArray:
    """A number for each key, in the order of first appearance."""
    numbers: dict[Hashable, int] = {}
    return np.array([numbers.setdefault(key, len(numbers)) for key in keys], dtype=np.int64)


def colours_of(links: FloatArray, labels: IntArray) -> IntArray:
    """Weisfeiler and Leman's colours: receivers differ if their labels, or their links to each colour, do."""
    senders, listeners = np.nonzero(links + links.T)
    kinds = np.unique(
        np.column_stack([links[senders, listeners], links[listeners, senders]]), axis=0, return_inverse=True
    )[1].ravel()
    cuts = np.searchsorted(senders, np.arange(1, len(links)))
    while True:
        around = np.split(kinds * len(links) + labels[listeners], cuts)
        finer = numbered((label, np.sort(own).tobytes()) for label, own in zip(labels, around, strict=True))
        if finer.max() == labels.max():
            return finer
        labels = finer


def neighbourhoods(links: FloatArray, labels: IntArray) -> Neighbourhoods:
    """Balls around every receiver and the strongest links, and the set of everyone.

    Args:
        links: How well each receiver hears each other, `[from, to]`. The weaker a link, the longer it is.
        labels: Numbers from 0 up, equal for receivers that are alike but for their links.
    """
    from scipy.sparse.csgraph import dijkstra

    count, colours = len(links), colours_of(links, labels)
    typical = np.median(links[links > 0]) if links.any() else 1.0
    distances = dijkstra(np.divide(typical, links, np.zeros_like(links), where=links > 0).T ** LENGTH_POWER)
    pairs = np.argwhere(np.triu(links + links.T))
    strength = (links + links.T)[tuple(pairs.T)]
    if len(pairs) > LINKS_PER_RECEIVER * count:  # Ties are left out together, which keeps any symmetry.
        pairs = pairs[strength > np.sort(strength)[-LINKS_PER_RECEIVER * count - 1]]

    added, starts, rows = [], [0], []
    for kind, (i, j) in [
        *((RECEIVER, (i, i)) for i in range(count)),
        *((LINK, pair) for pair in pairs.tolist()),
    ]:
        radii = (
            np.maximum(np.ceil(FINENESS * np.minimum(distances[i], distances[j]) - ROUNDING), 1) / FINENESS
        )
        radii[[i, j]] = 0
        values, counts = np.unique(radii, return_counts=True)
        fits = (counts.cumsum() <= min(MOST_MEMBERS, count - 1)) & (values <= (LINK_RADIUS if kind else 1e6))
        added += [np.flatnonzero(radii == radius) for radius in values[fits]]
        rows += [(kind, int(np.ceil(radius)), i, j) for radius in values[fits]]
        starts += [len(added)] * bool(fits.any())
    added.append(np.arange(count))
    kinds, sizes, *centres = np.array([*rows, (EVERYONE, 0, 0, 0)]).T
    ends, outer = np.r_[0, np.cumsum([len(one) for one in added])], np.sort(colours[centres], axis=0)
    chains = Chains(
        *(np.asarray(one, dtype=np.int32) for one in (np.concatenate(added), ends, [*starts, len(added)]))
    )
    return Neighbourhoods(
        chains, kinds, sizes, np.column_stack(centres), numbered(zip(kinds, *outer, strict=True))
    )
