"""A network's automorphisms: the permutations of its receivers that keep its links and costs as they are.

They are found in two steps. *Twins*, as in graph theory, are two receivers that can be swapped while all
others stay, as a star's leaves can, and they form classes. The remaining automorphisms permute whole classes,
as a ring's rotations do.
"""

import math
from collections.abc import Hashable, Iterable
from itertools import islice
from typing import NamedTuple

import numpy as np

from gossip_env import Network
from gossip_env.features.neighbourhoods import numbered
from gossip_env.network.parameters import costs_of, feels_the_cap
from gossip_env.support.arrays import FloatArray, IntArray

MOST_AUTOMORPHISMS = 1_024  # Each is tried when a state is looked up. Past this many, a subgroup is used.


class Symmetry(NamedTuple):
    """The classes of twins, and the automorphisms among the classes.

    Attributes:
        class_of: Each receiver's class, shape (N,).
        automorphisms: A group of permutations of the classes, shape (permutations, classes).
    """

    class_of: IntArray
    automorphisms: IntArray

    @property
    def sizes(self) -> IntArray:
        """The number of receivers in each class."""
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
        """The number of orbits of states: by Burnside's lemma, the mean number that a permutation fixes."""
        sides = range(1 if network.samples else network.v_max + 1, network.v_max + 2)
        sizes = self.sizes.tolist()
        cycles = [
            tuple(sorted(sizes[c] for c in _cycles(permutation)))
            for permutation in self.automorphisms.tolist()
        ]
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
    """The classes of twins with no automorphism but the identity, which are quick to find at any size."""
    links = network.links
    kinds = _kinds(network)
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


def with_automorphisms(network: Network, twins: Symmetry) -> Symmetry:
    """Add the automorphisms of the graph among the classes.

    While there are too many, one more class is held in place.
    """
    links = twins.links(network)
    kinds = numbered(zip(_kinds(network)[twins.firsts], twins.sizes, links.diagonal(), strict=True))
    if len(set(kinds)) == len(kinds):
        return twins
    import networkx as nx

    graph = nx.from_numpy_array(links, create_using=nx.DiGraph)
    held = 0
    while True:
        colours: list[Hashable] = [(kind, min(c, held)) for c, kind in enumerate(kinds)]
        nx.set_node_attributes(graph, dict(enumerate(colours)), "colour")
        matcher = nx.isomorphism.DiGraphMatcher(graph, graph, dict.__eq__, dict.__eq__)
        found = list(islice(matcher.isomorphisms_iter(), MOST_AUTOMORPHISMS + 1))
        if len(found) <= MOST_AUTOMORPHISMS:
            return twins._replace(automorphisms=np.array([[one[c] for c in graph] for one in found]))
        held += 1


def _kinds(network: Network) -> IntArray:
    """Equal for receivers with the same direct link, the same costs, and gossip links of the same chances."""
    costs = costs_of(network)
    links = network.links
    rows = np.column_stack([network.delivery, feels_the_cap(network), np.sort(links), np.sort(links.T)])
    cost_keys = list(zip(costs.weights, costs.curve_of, strict=True))
    curves = {key: (key[0] * costs.curves[key[1]]).tobytes() for key in set(cost_keys)}
    return numbered(zip((row.tobytes() for row in rows), map(curves.get, cost_keys), strict=True))
