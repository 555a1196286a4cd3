"""A picture of the network: source, transmitter, receivers, links, ages and the last action."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from gossip_env.drawing.layout import receiver_places
from gossip_env.model.text import shortened
from gossip_env.network import Network, costs_of
from gossip_env.support.arrays import FloatArray, IntArray

# From Okabe and Ito's colour-blind-safe palette. The figures use the same colour for each action.
IDLE_COLOUR, SAMPLE_COLOUR = "#BBBBBB", "#009E73"
TRANSMIT_COLOURS = ("#0072B2", "#E69F00")

SOURCE, TRANSMITTER = np.array([-3.15, 0.0]), np.array([-2.1, 0.0])
REACH, POINTS_PER_UNIT, FULL_RADIUS = 1.3, 90, 21  # Radii are in points.
MOST_ARROWS = 60
MOST_LINES = 5_000


def draw_network(figure: Figure, network: Network, ages: IntArray, action: int, title: str) -> None:
    """Draw one state. A node's shade, and its number where there is room, is its version age."""
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-3.52, 1.6), ylim=(-1.6, 1.6))
    axes.set_axis_off()
    axes.text(-3.45, 1.4, title, fontsize=11, parse_math=False)
    weights = costs_of(network).weights
    legend = ["number and shade: version age", "dashed: gossip links"]
    legend += ["rim: weight"] * bool(np.ptp(weights)) + ["sampling is instant"] * (not network.samples)
    axes.text(-3.45, -1.5, "\n".join(legend), fontsize=9, color="0.35")
    receivers = network.receivers
    places = (REACH if receivers > 4 else 1.1) * receiver_places(network)
    nearest = np.quantile(KDTree(places).query(places, [2])[0], 0.1) if receivers > 1 else np.inf
    radius = float(np.clip((0.34 if nearest > 0.2 else 0.42) * POINTS_PER_UNIT * nearest, 1.5, FULL_RADIUS))

    sampled, served = action == receivers + 1 or not network.samples, 1 <= action <= receivers
    full = FULL_RADIUS, FULL_RADIUS
    _arrow(axes, SOURCE, TRANSMITTER, full, SAMPLE_COLOUR if sampled else IDLE_COLOUR, 3 if sampled else 1)
    if receivers <= 2:
        for place in places:
            _arrow(axes, TRANSMITTER, place, (FULL_RADIUS, radius), IDLE_COLOUR, 1)
    _draw_gossip(axes, network, places, radius, "0.7" if served or action < 0 else "0.3")
    if served:
        colour = TRANSMIT_COLOURS[(action - 1) % 2]
        _arrow(axes, TRANSMITTER, places[action - 1], (FULL_RADIUS, radius), colour, 3 if radius > 8 else 1.5)

    nodes, node_ages = np.vstack([SOURCE, TRANSMITTER, places]), np.concatenate([[0], ages])
    radii = np.array([*full, *[radius] * receivers])
    rims = np.r_[1, 1, 0.3 + 2.7 * weights / weights.max() if np.ptp(weights) else np.ones(receivers)]
    shades = {"c": 0.6 * np.sqrt(node_ages / network.v_max), "cmap": "Purples", "vmin": 0, "vmax": 1}
    axes.scatter(
        *nodes.T, s=(2 * radii) ** 2, ec="0.2", lw=rims * np.minimum(radii / 10, 1), zorder=3, **shades
    )  # type: ignore[misc]
    names = ["source", "TX", *network.names]
    for (x, y), name, age, room in zip(nodes, names, node_ages, radii, strict=True):
        if room >= 3.5:
            text, size = str(age), 1.1 * room
            if room >= 12:
                name = shortened(name, 12)
                text, size = f"{name}\n{age}", room * min(0.48, 3 / max(len(name), 1))
            axes.text(
                x, y, text, ha="center", va="center", fontsize=min(size, 10), zorder=4, parse_math=False
            )


def _draw_gossip(axes: Axes, network: Network, places: FloatArray, radius: float, colour: str) -> None:
    linked = network.links > 0
    if linked.sum() <= MOST_ARROWS and radius > 13:
        for sender, listener in np.argwhere(linked):
            _arrow(axes, places[sender], places[listener], (radius, radius), colour, 1, gossip=True)
        return
    # More lines than this would only fill the picture, so an even share of them is drawn.
    both, one_way = (np.argwhere(links) for links in (np.triu(linked & linked.T), linked & ~linked.T))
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
    style = {"arrowstyle": "-|>", "color": colour, "lw": width, "shrinkA": radii[0], "shrinkB": radii[1] + 1}
    if gossip:
        style |= {"linestyle": "--", "connectionstyle": "arc3,rad=0.12"}
    axes.annotate("", (end[0], end[1]), (start[0], start[1]), arrowprops=style, zorder=2)
