"""A picture of the network: source, transmitter, receivers, links, ages and the last action."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from gossip_env.drawing.layout import receiver_places
from gossip_env.network.parameters import Network, costs_of
from gossip_env.network.text import shortened
from gossip_env.support.arrays import FloatArray, IntArray

# From Okabe and Ito's colour-blind-safe palette. The figures use the same colour for each action.
IDLE_COLOUR = "#BBBBBB"
SAMPLE_COLOUR = "#009E73"
TRANSMIT_COLOURS = ("#0072B2", "#E69F00")  # For the receivers with odd and with even numbers.

# Positions are in the axes' units, with the receivers around (0, 0). Radii are in typographic points.
SOURCE = np.array([-3.15, 0.0])
TRANSMITTER = np.array([-2.1, 0.0])
REACH = 1.3  # How far from (0, 0) the receivers spread, which leaves a margin for the title.
POINTS_PER_UNIT = 90  # In a frame of 6.4 × 4 inches.
FULL_RADIUS = 21  # A node of this size has room for a name and an age.
MOST_ARROWS = 60  # With more gossip links, arrows would clutter the picture, so two-way links become lines.
MOST_LINES = 5_000  # More would only fill the picture, so an evenly spaced subset is drawn.


def draw_network(figure: Figure, network: Network, ages: IntArray, action: int, title: str) -> None:
    """Draw one state on the figure. A node's shade, and its number where there is room, is its age.

    Args:
        ages: (v_tx, v_1, …, v_N).
        action: The last action, whose arrow is coloured: 0 idles, i transmits to receiver i, and N + 1
            samples. It is −1 before the first.
    """
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-3.52, 1.6), ylim=(-1.6, 1.6))
    axes.set_axis_off()
    axes.text(-3.45, 1.4, title, fontsize=11, parse_math=False)
    legend = "number and shade: version age\ndashed: gossip links"
    if np.ptp(costs_of(network).weights):
        legend += "\nrim: weight"
    if not network.samples:
        legend += "\nsampling is instant"
    axes.text(-3.45, -1.5, legend, fontsize=9, color="0.35")

    receivers = network.receivers
    places = (REACH if receivers > 4 else 1.1) * receiver_places(network)
    # Size the receivers by the distance to a nearest neighbour, so that few of them overlap.
    nearest = np.quantile(KDTree(places).query(places, [2])[0], 0.1) if receivers > 1 else np.inf
    radius = float(np.clip((0.34 if nearest > 0.2 else 0.42) * POINTS_PER_UNIT * nearest, 1.5, FULL_RADIUS))

    sampled = action == receivers + 1 or not network.samples
    served = 1 <= action <= receivers
    colour, width = (SAMPLE_COLOUR, 3) if sampled else (IDLE_COLOUR, 1)
    _arrow(axes, SOURCE, TRANSMITTER, (FULL_RADIUS, FULL_RADIUS), colour, width)
    if receivers <= 2:
        for place in places:
            _arrow(axes, TRANSMITTER, place, (FULL_RADIUS, radius), IDLE_COLOUR, 1)
    # The gossip links are dark if the last slot had gossip.
    _draw_gossip(axes, network, places, radius, "0.7" if served or action < 0 else "0.3")
    if served:
        colour = TRANSMIT_COLOURS[(action - 1) % 2]
        _arrow(axes, TRANSMITTER, places[action - 1], (FULL_RADIUS, radius), colour, 3 if radius > 8 else 1.5)
    _draw_nodes(axes, network, places, radius, ages)


def _draw_nodes(axes: Axes, network: Network, places: FloatArray, radius: float, ages: IntArray) -> None:
    """Draw the source, the transmitter and the receivers as discs, with as much text as fits in each."""
    nodes = np.vstack([SOURCE, TRANSMITTER, places])
    node_ages = np.r_[0, ages]
    radii = np.r_[FULL_RADIUS, FULL_RADIUS, [radius] * len(places)]
    weights = costs_of(network).weights
    rims = np.r_[1, 1, 0.3 + 2.7 * weights / weights.max() if np.ptp(weights) else np.ones(len(places))]
    rims *= np.minimum(radii / 10, 1)
    shades = {"c": 0.6 * np.sqrt(node_ages / network.v_max), "cmap": "Purples", "vmin": 0, "vmax": 1}
    axes.scatter(*nodes.T, s=(2 * radii) ** 2, ec="0.2", lw=rims, zorder=3, **shades)  # type: ignore[misc]
    names = ["source", "TX", *network.names]
    for (x, y), name, age, room in zip(nodes, names, node_ages, radii, strict=True):
        if room < 3.5:  # No text would be legible.
            continue
        text = str(age)
        size = 1.1 * room
        if room >= 12:  # The name fits too.
            name = shortened(name, 12)
            text = f"{name}\n{age}"
            size = room * min(0.48, 3 / max(len(name), 1))
        axes.text(x, y, text, ha="center", va="center", fontsize=min(size, 10), zorder=4, parse_math=False)


def _draw_gossip(axes: Axes, network: Network, places: FloatArray, radius: float, colour: str) -> None:
    """Draw the gossip links, dashed: as arrows if there is room, and otherwise the two-way ones as lines."""
    linked = network.links > 0
    if linked.sum() <= MOST_ARROWS and radius > 13:
        for sender, listener in np.argwhere(linked):
            _arrow(axes, places[sender], places[listener], (radius, radius), colour, 1, gossip=True)
        return
    both = np.argwhere(np.triu(linked & linked.T))
    one_way = np.argwhere(linked & ~linked.T)
    lines = list(places[both[:: 1 + len(both) // MOST_LINES]])
    axes.add_collection(
        LineCollection(lines, colors=colour, lw=0.7 if len(both) < 500 else 0.3, linestyles="--")
    )
    for sender, listener in one_way[:: 1 + len(one_way) // (5 * MOST_ARROWS)]:
        _arrow(axes, places[sender], places[listener], (radius, radius), colour, 0.6, gossip=True)


def _arrow(
    axes: Axes,
    start: FloatArray,
    end: FloatArray,
    radii: tuple[float, float],
    colour: str,
    width: float,
    gossip: bool = False,
) -> None:
    """Draw an arrow between the rims of two nodes with these radii. A gossip arrow is dashed and curved."""
    style = {"arrowstyle": "-|>", "color": colour, "lw": width, "shrinkA": radii[0], "shrinkB": radii[1] + 1}
    if gossip:
        style |= {"linestyle": "--", "connectionstyle": "arc3,rad=0.12"}
    axes.annotate("", (end[0], end[1]), (start[0], start[1]), arrowprops=style, zorder=2)
