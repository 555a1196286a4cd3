"""Where the receivers stand in a picture, so that it shows their graph."""

from functools import lru_cache

import networkx as nx
import numpy as np
from scipy.sparse.csgraph import shortest_path

from gossip_env.model.graphs import TOPOLOGIES, adjacency, grid_shape
from gossip_env.network import Network
from gossip_env.support.arrays import BoolArray, FloatArray

MOST_FOR_SPRINGS = 400


@lru_cache(maxsize=8)
def receiver_places(network: Network) -> FloatArray:
    """Points in the square from −1 to 1, shape (N, 2). A topology keeps its shape even if no link works."""
    count, linked = network.receivers, network.links > 0
    linked = linked | linked.T if linked.any() else adjacency(network.topology, count)
    name = next((name for name in TOPOLOGIES if np.array_equal(adjacency(name, count), linked)), None)
    if name in ("complete", "ring"):
        return _circle(count)
    if name == "star":
        return np.vstack([[0.0, 0.0], _circle(count - 1)])
    if name == "tree":
        return _tree(count)
    return _fitted(_rows(count, name == "line") if name else _by_distances(linked))


def _circle(count: int) -> FloatArray:
    angles = np.pi - 2 * np.pi * (np.arange(count) + 0.5) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _rows(count: int, winding: bool) -> FloatArray:
    """Row by row. A line winds to and fro."""
    columns = max(int(np.ceil(count**0.5)), min(count, 5)) if winding else grid_shape(count)[1]
    row, column = np.divmod(np.arange(count), columns)
    across = np.where(winding & (row % 2 == 1), columns - 1 - column, column)
    return np.column_stack([across, -row]).astype(np.float64)


def _tree(count: int) -> FloatArray:
    number = np.arange(1, count + 1)
    depth = np.log2(number).astype(np.int64)
    across = 2 * (number - 2**depth + 0.5) / 2**depth - 1
    return np.column_stack([across / np.abs(across).max(), 1 - 2 * depth / depth.max()])


def _by_distances(linked: BoolArray) -> FloatArray:
    """Distances follow those in the graph: by classical scaling, then Kamada and Kawai's springs."""
    hops = shortest_path(linked | linked.T, unweighted=True)
    hops[np.isinf(hops)] = hops[np.isfinite(hops)].max() + 1.5  # Separate parts stand a little apart.
    centred = hops**2 - (hops**2).mean(axis=0)
    values, vectors = np.linalg.eigh(centred.mean(axis=1, keepdims=True) - centred)
    places = vectors[:, [-1, -2]] * np.sqrt(np.abs(values[[-1, -2]]) / 2)
    places += np.random.default_rng(0).normal(0, 0.05, places.shape)  # Twins would stand on one spot.
    if len(linked) <= MOST_FOR_SPRINGS:
        distances = {node: dict(enumerate(row)) for node, row in enumerate(hops)}
        found = nx.kamada_kawai_layout(nx.empty_graph(len(linked)), distances, dict(enumerate(places)))
        places = np.array([found[node] for node in range(len(linked))])
    return _upright(places, linked)


def _upright(places: FloatArray, linked: BoolArray) -> FloatArray:
    """Turned so that links run along the axes, if they have such directions, as a lattice's do."""
    points = places @ [1, 1j]
    steps = np.diff(points[np.argwhere(linked)], axis=1)
    turned = points * np.exp(-1j * np.angle((steps**4).sum()) / 4)
    return np.column_stack([turned.real, turned.imag])


def _fitted(places: FloatArray) -> FloatArray:
    centred = places - (places.max(axis=0) + places.min(axis=0)) / 2
    return np.asarray(centred / np.abs(centred).max())
