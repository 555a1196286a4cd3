"""Draw a network's gossip graph, and on it how often a policy serves each receiver and how old each is."""

from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import PercentFormatter
from scipy.spatial import KDTree

from experiments.figures.labels import label_nodes
from experiments.figures.style import PAGE, Picture, styled
from gossip_env import Network
from gossip_env.drawing.layout import receiver_places
from gossip_env.drawing.picture import MOST_LINES, TRANSMIT_COLOURS
from gossip_env.network.parameters import checked_network
from gossip_env.network.text import shortened
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import FloatArray
from oracle.scoring.policies.actor import Actor
from oracle.scoring.policies.adapting import admit
from oracle.scoring.policies.forms import Policy
from oracle.scoring.receivers import Service, simulated_service

# More than these would clutter the figure.
MOST_NAMED = 120  # Nodes with a name.
LONGEST_NAME = 20  # Characters.
MOST_ARROWS = 400
LINK_COLOUR = "0.55"
AGE_COLOUR = "#6A51A3"
AGE_SHADES = "Purples"


def plot_network(
    network: Network, policy: Policy = None, *, deterministic: bool = True, env: Any = None, seed: int = 0
) -> Figure:
    """The graph with its names. A link is the wider the likelier it succeeds.

    With a policy, in any form that `oracle.evaluate` takes, a node's area shows how often it is served, and
    its shade its mean age. Bars give both as numbers. They are simulated, from `seed`. `deterministic` and
    `env` are as in `oracle.evaluate`: whether an agent acts greedily, and the wrappers behind which it acts.
    """
    checked_network(network)
    if policy is None:
        return _draw(checked_network(network), None)
    return plot_actor(admit(network, policy, deterministic, env), whole("seed", seed))


def plot_actor(actor: Actor, seed: int) -> Figure:
    """`plot_network` for an `Actor`, which is a policy that has been adapted to its network already."""
    return _draw(actor.network, simulated_service(actor, seed))


@styled
def _draw(network: Network, service: Service | None) -> Figure:
    """The graph. `service` holds a policy's simulated action rates and mean ages, if there is a policy."""
    count = network.receivers
    places = receiver_places(network)
    names = [shortened(name, LONGEST_NAME) for name in network.names]
    # In inches. Places lie between −1 and 1, and a flat layout needs less height.
    height = float(np.interp(count, (4, 30, 100), (2.6, 4.6, 6.6)))
    height *= max(np.ptp(places[:, 1]) / 2, 0.5)
    figure = Picture(figsize=(PAGE, height + (0.5 if service is None else 3.2)), layout="constrained")
    if service is None:
        axes = figure.subplots()
    else:
        axes, served, aged = figure.subplots(3, height_ratios=(height, 1, 1))
        _draw_bars(served, aged, service, names)
    axes.set_axis_off()
    axes.set(xlim=(-1.2, 1.2), ylim=np.array([-1, 1]) * (1.08 * np.abs(places[:, 1]).max() + 0.45 / height))
    nodes = axes.scatter(places[:, 0], places[:, 1], c="0.9", ec="0.15", lw=0.6, zorder=3)
    if service is not None:
        nodes.set(array=service.ages, cmap=AGE_SHADES, clim=(0, service.ages.max() or 1), facecolor=None)
        figure.colorbar(nodes, ax=axes, label="mean version age", shrink=0.6, aspect=25, pad=0.01)
        figure.suptitle(_title(network, service), fontsize=8)
    _explain_links(axes, network)
    figure.draw_without_rendering()  # From here on, a point's size in the graph's units is known.
    radii = _radii(axes, places, None if service is None else service.action_rates[1 : 1 + count])
    nodes.set_sizes((2 * radii) ** 2)
    _draw_links(axes, network, places, radii)
    if count <= MOST_NAMED:
        size = float(np.interp(count, (10, 30, 100), (8, 7, 5)))
        label_nodes(axes, places, radii, names, size, network.links + network.links.T > 0)
    return figure


def _title(network: Network, service: Service) -> str:
    rates = service.action_rates
    last = 1 + network.receivers
    shares = {"transmits": rates[1:last].sum(), "samples": rates[last:].sum(), "idles": rates[0]}
    doing = ", ".join(
        f"{verb} in {share:.0%}" for verb, share in shares.items() if network.samples or verb != "samples"
    )
    return f"The policy {doing} of {service.slots:,} simulated slots.\nA larger node is served more often."


def _radii(axes: Axes, places: FloatArray, rates: FloatArray | None) -> FloatArray:
    """Each node's radius in points. Its area grows with its rate, and stays visible at a rate of 0."""
    points = axes.transData.transform(places) * 72 / axes.figure.dpi
    # The distance to a node's nearest neighbour. A low quantile, so that one close pair does not shrink all.
    room = np.quantile(KDTree(points).query(points, [2])[0], 0.2) if len(places) > 1 else np.inf
    largest = float(np.clip(0.45 * room, 2.5, 14))
    if rates is None:
        return np.full(len(places), 0.6 * largest)
    return np.asarray(largest * np.sqrt(0.08 + 0.92 * rates / (rates.max() or 1)))


def _width(network: Network, chances: Any) -> Any:
    """The line width of links with these chances. All are thinner in a graph with many links."""
    crowding = np.clip(np.count_nonzero(network.links) / 250, 1, 8)
    return (0.2 + 2.6 * chances) / np.sqrt(crowding)


def _draw_links(axes: Axes, network: Network, places: FloatArray, radii: FloatArray) -> None:
    """Draw a line if both directions have one chance, and else an arrow for each.

    Too many arrows become lines, and of too many lines only the strongest are drawn.
    """
    links = network.links
    arrows = np.argwhere((links > 0) & (links != links.T))
    if len(arrows) > MOST_ARROWS:
        links = np.maximum(links, links.T)
        arrows = arrows[:0]
    pairs = np.argwhere(np.triu((links > 0) & (links == links.T)))
    pairs = np.random.default_rng(0).permutation(pairs)  # So that links of equal chance are thinned evenly.
    pairs = pairs[np.argsort(-links[tuple(pairs.T)], kind="stable")[:MOST_LINES]]
    widths = _width(network, links[tuple(pairs.T)])
    axes.add_collection(LineCollection(list(places[pairs]), colors=LINK_COLOUR, linewidths=widths, alpha=0.7))
    for sender, listener in arrows:
        style = {
            "arrowstyle": "-|>",
            "color": LINK_COLOUR,
            "lw": _width(network, links[sender, listener]),
            "shrinkA": radii[sender],
            "shrinkB": radii[listener] + 1,
            "connectionstyle": "arc3,rad=0.12",
        }
        axes.annotate("", places[listener], places[sender], arrowprops=style, zorder=2)


def _explain_links(axes: Axes, network: Network) -> None:
    """Add a legend with the widths of the weakest link and the strongest."""
    chances = network.links[network.links > 0]
    if len(chances):
        ends = np.unique([chances.min(), chances.max()])
        lines = [Line2D([], [], color=LINK_COLOUR, lw=_width(network, end)) for end in ends]
        labels = [f"gossip link with chance {end:.2g}" for end in ends]
        axes.legend(lines, labels, loc="upper center", bbox_to_anchor=(0.5, 0), ncols=2)


def _draw_bars(served: Axes, aged: Axes, service: Service, names: list[str]) -> None:
    count = len(names)
    numbers = np.arange(1, count + 1)
    for axes, values, colour, label in (
        (served, service.action_rates[1 : 1 + count], TRANSMIT_COLOURS[0], "slots served"),
        (aged, service.ages, AGE_COLOUR, "mean age"),
    ):
        axes.bar(numbers, values, 0.75 if count <= MOST_NAMED else 1, color=colour)
        axes.set(ylabel=label, xlim=(0.3, count + 0.7), ylim=(0, 1.05 * values.max() or 1), axisbelow=True)
        axes.grid(axis="y")
    served.yaxis.set_major_formatter(PercentFormatter(1))
    served.set_xticks([])
    if count > MOST_NAMED:
        aged.set_xlabel("receiver")
        return
    rotation = 90 if count * max(map(len, names)) > 90 else 0
    aged.set_xticks(numbers, names, rotation=rotation, fontsize=min(7, 440 / count), parse_math=False)
