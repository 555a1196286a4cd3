"""Place the names of a graph's nodes where they hide the least, by coordinate descent.

Each name can go on one of eight sides of its node. The nodes take turns to choose the side that overlaps
least with other names, other nodes, their own links and the edge of the axes. Lengths are in points.
"""

from collections.abc import Sequence

import numpy as np
from matplotlib.axes import Axes
from matplotlib.font_manager import FontProperties
from matplotlib.textpath import text_to_path

from gossip_env.support.arrays import BoolArray, FloatArray

DIRECTIONS = np.array([(0, -1), (0, 1), (1, 0), (-1, 0), (1, -1), (-1, -1), (1, 1), (-1, 1)])
GAP = 1.2  # Between a node and its name.
PASSES = 5  # How often each node chooses its side. More could settle a crowded graph better, but take longer.


def label_nodes(
    axes: Axes, places: FloatArray, radii: FloatArray, names: Sequence[str], size: float, linked: BoolArray
) -> None:
    """Write each node's name beside it.

    Args:
        places: The nodes' centres in data coordinates, shape (nodes, 2).
        radii: In points, shape (nodes,).
        size: The font size.
        linked: Whether a link is drawn between two nodes, shape (nodes, nodes).
    """
    centres = axes.transData.transform(places) * 72 / axes.figure.dpi
    font = FontProperties(size=size)
    widths = [text_to_path.get_text_width_height_descent(name, font, ismath=False)[0] for name in names]
    halves = np.array([(width / 2 + 0.4, 0.55 * size) for width in widths])  # Half of each name's box.
    steps = DIRECTIONS / np.linalg.norm(DIRECTIONS, axis=1, keepdims=True)
    offsets = steps * (radii + GAP)[:, None, None] + DIRECTIONS * halves[:, None]  # (nodes, sides, 2)
    # A tiny preference for the side that faces away from the middle, to break ties. Shape (sides, nodes).
    outward = -steps @ (centres - centres.mean(axis=0)).T / (1e3 * np.ptp(centres) + 1)
    sides = outward.argmin(axis=0)
    left, right = axes.bbox.intervalx * 72 / axes.figure.dpi
    on_links = _along_links(centres, steps, linked)
    for _ in range(PASSES):
        for node in range(len(names)):
            others = np.arange(len(names)) != node
            labels = centres + offsets[np.arange(len(names)), sides]
            candidates = centres[node] + offsets[node]
            hidden = _overlap(candidates, halves[node], labels[others], halves[others])
            hidden += _overlap(candidates, halves[node], centres[others], radii[others, None] + GAP)
            beyond = np.abs(candidates[:, 0] - (left + right) / 2) + halves[node, 0] - (right - left) / 2
            hidden += np.maximum(beyond, 0) * size
            sides[node] = (hidden + on_links[node] + outward[:, node]).argmin()
    for node, name in enumerate(names):
        axes.annotate(
            name,
            places[node],
            offsets[node, sides[node]],
            textcoords="offset points",
            ha="center",
            va="center",
            fontsize=size,
            parse_math=False,
            bbox={"boxstyle": "square,pad=0.05", "fc": "white", "ec": "none", "alpha": 0.7},
            zorder=4,
        ).set_in_layout(False)


def _along_links(centres: FloatArray, steps: FloatArray, linked: BoolArray) -> FloatArray:
    """From 0 to 1, how nearly one of a node's own links leaves by each side, shape (nodes, sides)."""
    towards = centres - centres[:, None]
    towards /= np.maximum(np.linalg.norm(towards, axis=2, keepdims=True), GAP)
    cosines = np.where(linked[..., None], towards @ steps.T, 0)
    return np.asarray(np.maximum(cosines.max(axis=1), 0) ** 4)


def _overlap(centres: FloatArray, half: FloatArray, others: FloatArray, halves: FloatArray) -> FloatArray:
    """The area that a box at each of `centres` shares with the boxes at `others`, given their half sizes."""
    reach = half + halves - np.abs(centres[:, None] - others)
    return np.asarray(np.clip(reach, 0, 2 * np.minimum(half, halves)).prod(axis=2).sum(axis=1))
