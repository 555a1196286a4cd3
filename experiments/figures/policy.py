"""Draw a policy's action in each state, as coloured tiles over the ages.

A state is (v_tx, v_1, …, v_N). A *slice* holds the states with one value of v_tx. Action 0 idles, action i
transmits to receiver i, and action N + 1 samples.

"""

import math
from collections.abc import Sequence
from itertools import compress

import numpy as np
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from experiments.figures.style import (
    ACTION_COLOURS,
    COLUMN,
    PAGE,
    Picture,
    action_labels,
    legend_below,
    styled,
)
from gossip_env import Network
from gossip_env.network.parameters import checked_network, require_full_feedback
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import IntArray
from oracle import all_states
from oracle.scoring.evaluation import likeliest_actions
from oracle.scoring.policies.forms import Policy

SLICES = 4  # The panels that fit across a page.
LAYERS = 6  # The slices in the 3-D picture. More would hide each other.
MOST_SLICES = 16
TILE = np.array([(-0.5, -0.5, 0), (0.5, -0.5, 0), (0.5, 0.5, 0), (-0.5, 0.5, 0)])  # One state's corners.
SAMPLE, OTHER_RECEIVER = 3, 4  # Kinds of tile. Kinds 0, 1 and 2 are those actions.
OTHER_RECEIVER_COLOUR = "#CC79A7"


def visible_policy(network: Network, policy: Policy, up_to: int | None) -> tuple[IntArray, IntArray, int]:
    """The states with no age above `up_to`, their likeliest actions, and that bound.

    By default the bound is three times the first v_tx that samples when all ages are equal, from 8 to 24.
    With instant sampling it is 12.
    """
    require_full_feedback(network, "a picture of a policy's table", "use plot_network")
    states = all_states(network)
    actions = likeliest_actions(network, policy)
    if up_to is None:
        samples = (states == states[:, :1]).all(axis=1) & (actions == network.receivers + 1)
        first = states[samples, 0].min(initial=network.v_max)
        up_to = int(np.clip(3 * first, 8, 24 if network.samples else 12))
    up_to = min(whole("up_to", up_to, 1), network.v_max)
    shown = states.max(axis=1) <= up_to
    return states[shown], actions[shown], up_to


def default_slices(states: IntArray, actions: IntArray, count: int = SLICES) -> list[int]:
    """Evenly spaced values of v_tx, from 0 to about where nearly every state samples."""
    sampling = np.bincount(states[:, 0], actions == states.shape[1]) / np.bincount(states[:, 0])
    top = len(sampling) - 1
    step = max(round(int(np.flatnonzero(sampling > 0.9).min(initial=top)) / (count - 1)), 1)
    return list(range(0, top + 1, step))[:count]


@styled
def plot_policy_3d(network: Network, policy: Policy, up_to: int | None = None) -> Figure:
    """A two-receiver policy's likeliest action over (v_tx, v_1, v_2), in six layers of v_tx."""
    checked_network(network)
    if network.receivers != 2:
        raise ValueError(f"the 3-D picture is for two receivers, got receivers={network.receivers}")
    states, actions, up_to = visible_policy(network, policy, up_to)
    layers = default_slices(states, actions, LAYERS)
    figure = Picture(figsize=(COLUMN, 4.0), layout="constrained")
    axes = figure.add_subplot(projection="3d", elev=14, azim=-120, proj_type="ortho", computed_zorder=False)
    for k in layers:
        here = states[:, 0] == k
        tiles = states[here][:, None, [1, 2, 0]] + TILE
        axes.add_collection3d(
            Poly3DCollection(tiles, fc=np.array(ACTION_COLOURS)[actions[here]], ec="white", lw=0.2)
        )
    axes.set(xlim=(-0.5, up_to + 0.5), ylim=(-0.5, up_to + 0.5), zlim=(0, max(layers[-1], 1)))
    axes.set_box_aspect((1, 1, 1.5), zoom=1.08)
    for axis, label in ((axes.xaxis, "$v_1$"), (axes.yaxis, "$v_2$"), (axes.zaxis, r"$v_\mathrm{tx}$")):
        axis.set_major_locator(MaxNLocator(5, integer=True))
        axis.set_label_text(label)
        axis.set_pane_color("white")
        axis.labelpad = -6
    axes.set_zticks(layers)
    axes.tick_params(pad=-2)
    patches = _patches(ACTION_COLOURS, action_labels(network.names))
    legend_below(figure, patches[: len(network.action_costs)], columns=2)
    return figure


@styled
def plot_policy_slices(
    network: Network, policy: Policy, v_tx: Sequence[int] | None = None, up_to: int | None = None
) -> Figure:
    """The likeliest action over (v_1, v_2), at each given v_tx. White states are impossible.

    Any further receivers are held as old as RX2. For one receiver, the one panel is over
    (v_1, v_tx).
    """
    checked_network(network)
    highest = network.v_max if network.samples else 0
    wanted = None if v_tx is None else [whole("v_tx", value, 0, highest) for value in v_tx]
    if wanted is not None and not 1 <= len(wanted) <= MOST_SLICES:
        raise ValueError(f"v_tx must hold from 1 to {MOST_SLICES} values, got {len(wanted)}")
    states, actions, up_to = visible_policy(network, policy, up_to)
    if wanted and max(wanted) > up_to:
        states, actions, up_to = visible_policy(network, policy, max(wanted) + 4)
    slices = [0] if network.receivers == 1 else wanted or default_slices(states, actions)
    colours = (*ACTION_COLOURS, OTHER_RECEIVER_COLOUR)
    names = (*action_labels(network.names), "transmit to another")
    kinds = np.where(actions > network.receivers, SAMPLE, np.where(actions > 2, OTHER_RECEIVER, actions))

    columns = min(len(slices), 4)
    rows = math.ceil(len(slices) / columns)
    figure = Picture(figsize=(max(PAGE * columns / 4, COLUMN), 0.35 + 1.9 * rows), layout="constrained")
    for panel, k in enumerate(slices, start=1):
        grid = np.full((up_to + 1, up_to + 1), np.nan)
        if network.receivers == 1:
            grid[states[:, 0], states[:, 1]] = kinds
            labels = {"ylabel": r"$v_\mathrm{tx}$"}
        else:
            here = (states[:, 0] == k) & (states[:, 3:] == states[:, 2:3]).all(axis=1)
            grid[states[here, 2], states[here, 1]] = kinds[here]
            labels = {
                "ylabel": "$v_2$ and all others" if network.receivers > 2 else "$v_2$",
                "title": rf"$v_\mathrm{{tx}}$ = {k}",
            }
        axes = figure.add_subplot(rows, columns, panel, xlabel="$v_1$", aspect="equal", **labels)
        edges = np.arange(up_to + 2) - 0.5
        if network.receivers == 1 and not network.samples:
            axes.set_ylim(-0.5, 0.5)
        axes.pcolormesh(
            edges, edges, grid, cmap=ListedColormap(colours), vmin=-0.5, vmax=4.5, ec="white", lw=0.2
        )
        for axis in (axes.xaxis, axes.yaxis):
            axis.set_major_locator(MaxNLocator(5, integer=True, min_n_ticks=1))
    occurs = (True, True, network.receivers > 1, network.samples, network.receivers > 2)  # By kind.
    patches = list(compress(_patches(colours, names), occurs))
    legend_below(figure, patches, len(patches) if columns > 2 else 2)
    return figure


def _patches(colours: Sequence[str], names: Sequence[str]) -> list[Patch]:
    return [Patch(color=colour, label=name) for colour, name in zip(colours, names, strict=True)]
