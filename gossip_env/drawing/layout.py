"""Graph layout: where each receiver stands in a picture of the network.

A named topology gets its usual shape. Any other graph gets a layout whose distances follow its hop counts.
"""

from functools import lru_cache

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

from gossip_env.network.graphs import adjacency, grid_shape, topology_name
from gossip_env.network.parameters import Network
from gossip_env.support.arrays import BoolArray, FloatArray

MOST_FOR_SPRINGS = 400  # Receivers. With more, the Kamada–Kawai layout is too slow.
EXTRA_HOPS = 1.5  # Added to the graph's diameter, to keep its separate components a little apart.
JITTER = 0.05  # In hops. Without noise, receivers with the same neighbours would stand on one spot.


@lru_cache(maxsize=8)
def receiver_places(network: Network) -> FloatArray:
    """The receivers' (x, y) in the square from −1 to 1, shape (N, 2).

    If every link has chance 0, the network's topology still gives the shape.
    """
    count = network.receivers
    linked = network.links > 0
    linked = linked | linked.T if linked.any() else adjacency(network.topology, count)
    name = topology_name(linked)
    if name in ("complete", "ring"):
        return _circle(count)
    if name == "star":
        return np.vstack([[0.0, 0.0], _circle(count - 1)])
    if name == "tree":
        return _tree(count)
    return _in_square(_rows(count, name == "line") if name else _by_distances(linked))


def _circle(count: int) -> FloatArray:
    angles = np.pi - 2 * np.pi * (np.arange(count) + 0.5) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _rows(count: int, winding: bool) -> FloatArray:
    """Points on a lattice, row by row. If `winding`, every other row runs backwards, which suits a line."""
    columns = max(int(np.ceil(count**0.5)), min(count, 5)) if winding else grid_shape(count)[1]
    row, column = np.divmod(np.arange(count), columns)
    across = np.where(winding & (row % 2 == 1), columns - 1 - column, column)
    return np.column_stack([across, -row]).astype(np.float64)


def _tree(count: int) -> FloatArray:
    """A binary tree that is numbered level by level, with its root at the top."""
    number = np.arange(1, count + 1)
    depth = np.log2(number).astype(np.int64)
    across = 2 * (number - 2**depth + 0.5) / 2**depth - 1
    return np.column_stack([across / np.abs(across).max(), 1 - 2 * depth / depth.max()])


def _by_distances(linked: BoolArray) -> FloatArray:
    """Classical multidimensional scaling of the hop counts, refined by Kamada and Kawai's spring layout."""
    hops = shortest_path(linked | linked.T, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + EXTRA_HOPS
    centred = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh(centred.mean(axis=1, keepdims=True) - centred)
    places = vectors[:, [-1, -2]] * np.sqrt(np.abs(values[[-1, -2]]) / 2)
    places += np.random.default_rng(0).normal(0, JITTER, places.shape)
    if len(linked) <= MOST_FOR_SPRINGS:
        distances = {node: dict(enumerate(row)) for node, row in enumerate(hops)}
        found = nx.kamada_kawai_layout(nx.empty_graph(len(linked)), distances, dict(enumerate(places)))
        places = np.array([found[node] for node in range(len(linked))])
    return _upright(places, linked)


def _upright(places: FloatArray, linked: BoolArray) -> FloatArray:
    """Rotate the points so that the links run along the axes as far as they can, as a lattice's do.

    As a complex number, a link's fourth power is the same for all four directions of a lattice. So a quarter
    of the angle of their sum is the lattice's rotation.
    """
    points = places @ [1, 1j]
    steps = np.diff(points[np.argwhere(linked)], axis=1)
    turned = points * np.exp(-1j * np.angle((steps**4).sum()) / 4)
    return np.column_stack([turned.real, turned.imag])


def _in_square(places: FloatArray) -> FloatArray:
    """Centre and scale the points to fill the square from −1 to 1, keeping their proportions."""
    centred = places - (places.max(axis=0) + places.min(axis=0)) / 2
    return np.asarray(centred / np.abs(centred).max())
