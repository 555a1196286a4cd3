"""The ways to rename a network's receivers that leave its links, weights and penalties as they are."""

import math
from collections.abc import Hashable, Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.features.neighbourhoods import numbered
from gossip_env.network import costs_of, feels_the_cap
from gossip_env.support.arrays import FloatArray, IntArray

MOST_MIRRORS = 1_024  # Past this many, only those that hold some receivers in place are used.


class Symmetry(NamedTuple):
    """Twins are receivers that can be swapped by themselves, as a star's leaves can. They form classes.

    Attributes:
        class_of: Each receiver's class, shape (N,).
        mirrors: A group of permutations of the classes, such as a ring's turns. Shape (mirrors, classes).
    """

    class_of: IntArray
    mirrors: IntArray

    @property
    def sizes(self) -> IntArray:
        return np.bincount(self.class_of)

    @property
    def firsts(self) -> IntArray:
        """A receiver of each class."""
        return np.unique(self.class_of, return_index=True)[1]

    def links(self, network: Network) -> FloatArray:
        """The chance of a link from one member of a class to another receiver, `[from, to]` by class."""
        lasts = len(self.class_of) - 1 - np.unique(self.class_of[::-1], return_index=True)[1]
        return network.links[np.ix_(self.firsts, lasts)]

    def kept_states(self, network: Network) -> int:
        """The states that differ up to symmetry. By Burnside's lemma, the mean count that a mirror fixes."""
        sides = range(1 if network.samples else network.v_max + 1, network.v_max + 2)
        sizes = self.sizes.tolist()
        cycles = [tuple(sorted(sizes[c] for c in _cycles(mirror))) for mirror in self.mirrors.tolist()]
        fixed = {
            one: sum(math.prod(math.comb(side + n - 1, n) for n in one) for side in sides)
            for one in set(cycles)
        }
        return sum(fixed[one] for one in cycles) // len(cycles)


def _cycles(permutation: list[int]) -> Iterable[int]:
    """One member of each cycle."""
    unseen = set(permutation)
    while unseen:
        yield (member := min(unseen))
        while member in unseen:
            unseen.remove(member)
            member = permutation[member]


def twins_of(network: Network) -> Symmetry:
    """The classes alone, which are quick to find at any size."""
    links, kinds = network.links, _kinds(network)
    class_of = np.full(network.receivers, -1)
    for first in range(network.receivers):
        if class_of[first] >= 0:
            continue
        others = np.flatnonzero((kinds == kinds[first]) & (class_of < 0) & (links[first] == links[:, first]))
        # Twins differ only in the two entries that stand for the pair itself, so most fail on one link.
        for third in np.flatnonzero(links[first])[:8]:
            others = others[(links[others, third] == links[first, third]) | (others == third)]
        differ = (links[others] != links[first]) | (links[:, first] != links[:, others].T)
        differ[:, first] = differ[np.arange(len(others)), others] = False
        class_of[others[~differ.any(axis=1)]] = class_of.max() + 1
    return Symmetry(class_of, np.arange(class_of.max() + 1)[None])


def with_mirrors(network: Network, twins: Symmetry) -> Symmetry:
    """Add the automorphisms of the graph among the classes."""
    links = twins.links(network)
    kinds = numbered(zip(_kinds(network)[twins.firsts], twins.sizes, links.diagonal(), strict=True))
    if len(set(kinds)) == len(kinds):
        return twins
    import networkx as nx

    graph, held = nx.from_numpy_array(links, create_using=nx.DiGraph), 0
    while True:
        colours: list[Hashable] = [(kind, min(c, held)) for c, kind in enumerate(kinds)]
        nx.set_node_attributes(graph, dict(enumerate(colours)), "colour")
        matcher = nx.isomorphism.DiGraphMatcher(graph, graph, dict.__eq__, dict.__eq__)
        found = list(islice(matcher.isomorphisms_iter(), MOST_MIRRORS + 1))
        if len(found) <= MOST_MIRRORS:
            return twins._replace(mirrors=np.array([[one[c] for c in graph] for one in found]))
        held += 1


def _kinds(network: Network) -> IntArray:
    """Equal for receivers with the same direct link, the same costs, and gossip links of the same chances."""
    costs, links = costs_of(network), network.links
    rows = np.column_stack(
        [
            network.delivery,
            feels_the_cap(network),
            np.sort(links, axis=1),
            np.sort(links.T, axis=1),
        ]
    )
    prices = list(zip(costs.weights, costs.curve_of, strict=True))
    curves = {price: (price[0] * costs.curves[price[1]]).tobytes() for price in set(prices)}
    return numbered(zip((row.tobytes() for row in rows), map(curves.get, prices), strict=True))
