"""Draw what ThresholdPG has learned on a graph: each receiver's index in one state.

An index is a receiver's priority for being served, measured from the threshold at which serving beats idling.
"""

from typing import Any

import numpy as np
from matplotlib import colormaps
from matplotlib.collections import LineCollection
from matplotlib.figure import Figure
from scipy.spatial import KDTree

from experiments.figures.style import PAGE, Picture, styled
from experiments.files.escaping import plot_label
from gossip_env import Network
from gossip_env.drawing.layout import receiver_places
from gossip_env.drawing.picture import MOST_LINES
from gossip_env.network.parameters import checked_network
from gossip_env.network.states import feasible_states

POINTS_PER_UNIT = 88  # Printer's points in one unit of the graph's layout, at this figure's size.
FULL_RADIUS = 13  # A node's radius in points, where its neighbours leave room.
LEAST_NUMBERED_RADIUS = 5  # A smaller node has no room for its number.


@styled
def plot_indices(network: Network, agent: Any, state: Any) -> Figure:
    """The graph twice: with the receivers' ages in `state`, and with the agent's `indices` there.

    A thick rim marks the receiver that it serves. The title gives its action.
    """
    checked_network(network)
    if not hasattr(agent, "indices"):
        raise TypeError(f"agent must have a method indices(states), as ThresholdPG does; got {agent!r}")
    states = feasible_states("state", state, network)
    if len(states) != 1:
        raise ValueError(f"state must be one state, got {len(states)}")
    indices = agent.indices(states)[0]
    action = int(agent.predict(states, deterministic=True)[0][0])
    places = receiver_places(network)
    served = np.arange(network.receivers) == action - 1
    to_nearest = KDTree(places).query(places, [2])[0]
    radius = np.clip(0.45 * POINTS_PER_UNIT * np.quantile(to_nearest, 0.1), 2, FULL_RADIUS)
    links = np.argwhere(np.triu(network.links + network.links.T))
    reach = np.nanmax(np.abs(indices)) or 1
    figure = Picture(figsize=(PAGE, 3.9), layout="constrained")
    shown = (  # For each panel: its label, values, number format, colour map and range of colours.
        ("version age", states[0, 1:], "{:.0f}", "Purples", 0, 1.5 * max(states.max(), 1)),
        (
            "index above the serving threshold",
            indices,
            "{:.1f}" if reach < 10 else "{:.0f}",
            "RdBu_r",
            -1.5 * reach,
            1.5 * reach,
        ),
    )
    for axes, (label, values, form, colours, low, high) in zip(figure.subplots(1, 2), shown, strict=True):
        axes.set(xlim=(-1.15, 1.15), ylim=(-1.15, 1.15), aspect="equal")
        axes.set_axis_off()
        axes.add_collection(
            LineCollection(list(places[links[:: 1 + len(links) // MOST_LINES]]), colors="0.6", lw=0.6)
        )
        rims = np.where(served, 2.2, 0.4)
        nodes = axes.scatter(
            *places.T,
            (2 * radius) ** 2,
            values,
            cmap=colormaps[colours].with_extremes(bad="0.85"),
            vmin=low,
            vmax=high,
            plotnonfinite=True,
            ec="0.1",
            lw=rims,
            zorder=3,
        )
        figure.colorbar(nodes, label=label, location="bottom", shrink=0.7, aspect=30)
        if radius >= LEAST_NUMBERED_RADIUS:
            for (x, y), value in zip(places, values, strict=True):
                text = form.format(value) if np.isfinite(value) else ""
                axes.text(x, y, text, ha="center", va="center", fontsize=min(0.75 * radius, 8), zorder=4)
    if served.any():
        doing = f"serves {plot_label(network.names[action - 1])}"
    else:
        doing = "samples" if action else "idles"
    figure.suptitle(rf"With $v_\mathrm{{tx}}$ = {states[0, 0]}, the agent {doing}")
    return figure
