"""A picture of the network: source, transmitter, receivers, links, ages and the last action."""

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure

from gossip_env.arrays import FloatArray, IntArray
from gossip_env.network import Network

# From Okabe and Ito's colour-blind-safe palette. The figures use the same colour for each action.
IDLE_COLOUR, SAMPLE_COLOUR = "#BBBBBB", "#009E73"
TRANSMIT_COLOURS = ("#0072B2", "#E69F00")

SOURCE, TRANSMITTER = np.array([-3.1, 0.0]), np.array([-1.9, 0.0])
MOST_LABELLED = 24
MOST_ARROWS = 60
MOST_LINES = 5_000


def draw_network(figure: Figure, network: Network, ages: IntArray, action: int, title: str) -> None:
    """Draw one state. A node's shade, and its number where there is room, is its version age."""
    axes = figure.add_axes((0, 0, 1, 1), xlim=(-3.6, 1.52), ylim=(-1.55, 1.65))
    axes.set_axis_off()
    axes.text(-3.45, 1.4, title, fontsize=13)
    axes.text(-3.45, -1.45, "number and shade: version age\ndashed: gossip links", fontsize=9, color="0.35")
    receivers = network.receivers
    places = _receiver_places(network)
    radius = float(np.clip(150 / receivers, 2, 21))  # In points.

    sampled, served = action == receivers + 1, 1 <= action <= receivers
    _arrow(
        axes, SOURCE, TRANSMITTER, (21, 21), SAMPLE_COLOUR if sampled else IDLE_COLOUR, 3 if sampled else 1
    )
    if receivers <= 2:
        for place in places:
            _arrow(axes, TRANSMITTER, place, (21, radius), IDLE_COLOUR, 1)
    _draw_gossip(axes, network, places, radius, "0.8" if served or action < 0 else "0.3")
    if served:
        _arrow(axes, TRANSMITTER, places[action - 1], (21, radius), TRANSMIT_COLOURS[(action - 1) % 2], 3)

    nodes = np.vstack([SOURCE, TRANSMITTER, places])
    node_ages = np.concatenate([[0], ages])
    sizes = (2 * np.array([21, 21, *[radius] * receivers])) ** 2
    shades = 0.6 * np.sqrt(node_ages / network.v_max)
    edges = np.where(sizes > 50, 1, 0.1)
    axes.scatter(
        nodes[:, 0],
        nodes[:, 1],
        s=sizes,
        c=shades,
        cmap="Purples",
        vmin=0,
        vmax=1,
        ec="0.2",
        lw=edges,
        zorder=3,
    )
    names = ["source", "TX", *(f"RX{i + 1}" for i in range(receivers if receivers <= MOST_LABELLED else 0))]
    for index, name in enumerate(names):
        (x, y), roomy = nodes[index], index < 2 or radius > 17
        text = f"{name}\n{node_ages[index]}" if roomy else str(node_ages[index])
        axes.text(x, y, text, ha="center", va="center", fontsize=10 if roomy else 8, zorder=4)
        if not roomy:
            axes.text(1.26 * x, 1.24 * y, name, ha="center", va="center", fontsize=7, color="0.35")


def _receiver_places(network: Network) -> FloatArray:
    """Receivers stand on a circle, but for a star's hub at its centre. Shape (N, 2)."""
    hub = network.topology == "star" and network.receivers > 2
    count = network.receivers - hub
    angles = np.pi - 2 * np.pi * (np.arange(count) + 0.5) / count
    circle = 1.1 * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.vstack([[0.0, 0.0], circle]) if hub else circle


def _draw_gossip(axes: Axes, network: Network, places: FloatArray, radius: float, colour: str) -> None:
    links = np.argwhere(network.links)
    if len(links) <= MOST_ARROWS:
        for sender, listener in links:
            _arrow(axes, places[sender], places[listener], (radius, radius), colour, 1, gossip=True)
    else:  # More lines than this would only fill the circle, so an even share of them is drawn.
        shown = links[:: 1 + len(links) // MOST_LINES]
        axes.add_collection(LineCollection(list(places[shown]), colors=colour, lw=0.3, linestyles="--"))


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
