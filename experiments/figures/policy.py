"""Draw a policy's action in each state, as coloured tiles over two of its variables.

A network's state is (v_tx, v_1, …, v_N), and a *slice* holds the states with one value of v_tx. Action 0
idles, action i transmits to receiver i, and action N + 1 samples. `slices.py` chooses a model's slices.
"""

import math
from collections.abc import Mapping, Sequence
from itertools import compress
from textwrap import fill
from typing import Any, NamedTuple

import numpy as np
from matplotlib import colormaps
from matplotlib.colors import ListedColormap, to_hex
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import FixedLocator, Locator, MaxNLocator
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from experiments.figures.slices import MOST_SLICES, chosen_slices
from experiments.figures.style import (
    ACTION_COLOURS,
    COLUMN,
    PAGE,
    SPARE_COLOURS,
    Picture,
    action_labels,
    legend_below,
    name_label,
    styled,
)
from gossip_env import Model, Network
from gossip_env.models.definition import checked_model
from gossip_env.network.parameters import checked_network, require_full_feedback
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import FloatArray, IntArray
from oracle import all_states
from oracle.scoring.evaluation import likeliest_actions
from oracle.scoring.policies.adapting import admit
from oracle.scoring.policies.forms import Policy
from oracle.scoring.tabulation import memoryless_table

SLICES = 4  # The panels that fit across a page.
LAYERS = 6  # The slices in the 3-D picture. More would hide each other.
MOST_TILES = 4_000_000  # In a panel. That is more than a print has dots.
MOST_OUTLINED = 64  # With more tiles along an axis, their white outlines would hide them.
TILE = np.array([(-0.5, -0.5, 0), (0.5, -0.5, 0), (0.5, 0.5, 0), (-0.5, 0.5, 0)])  # One state's corners.
SAMPLE, OTHER_RECEIVER = 3, 4  # Kinds of tile. Kinds 0, 1 and 2 are those actions.
OTHER_RECEIVER_COLOUR = "#CC79A7"


class Panel(NamedTuple):
    """One slice: the kind of each tile, shape (rows, columns) and NaN for no state, and a title."""

    tiles: FloatArray
    title: str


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
    network: Network | Model,
    policy: Policy,
    v_tx: Sequence[int] | None = None,
    up_to: int | None = None,
    *,
    over: Sequence[str] | None = None,
    at: Mapping[str, int | Sequence[int]] | None = None,
) -> Figure:
    """The likeliest action over two variables, at some values of the others. White states are impossible.

    For a network those two are (v_1, v_2), and any further receivers are held as old as RX2. For one
    receiver, the one panel is over (v_1, v_tx).

    Args:
        v_tx: Its value in each panel.
        up_to: The highest value on an axis. By default, a long range is cut where it shows nothing new.
        over: A model's variables for the two axes. By default the capped ones, or those with most values.
        at: The values at which to show a model's variables, by name. By default all, or else the sixteen
            combinations in which the policy spends most time.
    """
    if isinstance(network, Network):
        if over is not None or at is not None:
            raise ValueError("over and at are for a Model: choose a Network's slices with v_tx")
        return _network_slices(network, policy, v_tx, up_to)
    if not isinstance(at, Mapping | None):
        raise TypeError(f"at must map names of variables to their values, got {at!r}")
    fixed = dict(at or {}) if v_tx is None else {**(at or {}), "v_tx": v_tx}
    return _model_slices(network, policy, over, fixed, up_to)


def _network_slices(
    network: Network, policy: Policy, v_tx: Sequence[int] | None, up_to: int | None
) -> Figure:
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

    panels = []
    for k in slices:
        grid = np.full((up_to + 1, up_to + 1), np.nan)
        if network.receivers == 1:
            grid[states[:, 0], states[:, 1]] = kinds
        else:
            here = (states[:, 0] == k) & (states[:, 3:] == states[:, 2:3]).all(axis=1)
            grid[states[here, 2], states[here, 1]] = kinds[here]
        panels.append(Panel(grid, rf"$v_\mathrm{{tx}}$ = {k}" if network.receivers > 1 else ""))
    ylabel = {1: r"$v_\mathrm{tx}$", 2: "$v_2$"}.get(network.receivers, "$v_2$ and all others")
    edges = np.arange(-0.5, up_to + 1, dtype=np.float64)
    occurs = (True, True, network.receivers > 1, network.samples, network.receivers > 2)  # By kind.
    patches = list(compress(_patches(colours, names), occurs))
    figure = _tiled(panels, [edges, edges], colours, patches, xlabel="$v_1$", ylabel=ylabel, aspect="equal")
    if network.receivers == 1 and not network.samples:
        figure.axes[0].set_ylim(-0.5, 0.5)
    return figure


def _model_slices(
    model: Model, policy: Policy, over: Sequence[str] | None, at: Mapping[str, Any], up_to: int | None
) -> Figure:
    actor = admit(checked_model(model), policy)
    axes, states, actions, slice_of, left_out = chosen_slices(
        actor.process, memoryless_table(actor), over, at, up_to
    )
    names = [name_label(name) for name in model.variables]
    ranges = list(model.variables.values())
    edges = [np.array([-0.5, 0.5])] * 2  # With one variable there is a single row of tiles.
    places = [np.zeros(len(states), dtype=np.int64)] * 2
    labels: dict[str, Any] = {"yticks": []} if len(axes) == 1 else {}
    for side, column in enumerate(axes):
        values = states[:, column]
        edges[side] = np.union1d(values - ranges[column].step / 2, values + ranges[column].step / 2)
        places[side] = np.searchsorted(edges[side], values) - 1
        top = ranges[column][-1]
        labels[f"{'xy'[side]}label"] = names[column] + (f" (of up to {top})" if values.max() < top else "")
    if len(edges[0]) * len(edges[1]) > MOST_TILES:
        raise ValueError(f"a panel would have over {MOST_TILES:,} tiles: show fewer, with up_to or at")

    panels = []
    for number in range(slice_of.max() + 1):
        here = slice_of == number
        grid = np.full((len(edges[1]) - 1, len(edges[0]) - 1), np.nan)
        grid[places[1][here], places[0][here]] = actions[here]
        fixed = [f"{names[k]}={value}" for k, value in enumerate(states[here][0]) if k not in axes]
        panels.append(Panel(grid, fill(", ".join(fixed), width=30)))
    colours = _colours(len(model.actions))
    patches = _patches(colours, [name_label(name) for name in model.actions])
    figure = _tiled(panels, edges, colours, [patches[action] for action in np.unique(actions)], **labels)
    if left_out:
        figure.suptitle(f"The {len(panels)} most visited of {len(panels) + left_out:,} slices", size="medium")
    return figure


def _colours(actions: int) -> Sequence[str]:
    """One for each action. Too many to tell apart are likely to be amounts, so those get a scale."""
    distinct = (*ACTION_COLOURS, OTHER_RECEIVER_COLOUR, *SPARE_COLOURS[:3])
    if actions <= len(distinct):
        return distinct[:actions]
    return [to_hex(colour) for colour in colormaps["viridis"](np.linspace(0, 1, actions))]


def _tiled(
    panels: list[Panel], edges: list[FloatArray], colours: Sequence[str], legend: list[Patch], **settings: Any
) -> Figure:
    """The panels, four to a row. `edges` are the tiles' along x and y, and `settings` are for each `Axes`."""
    columns = min(len(panels), SLICES)
    rows = math.ceil(len(panels) / columns)
    legend_columns = 5 if columns > 2 else 2
    further_legend_rows = max(math.ceil(len(legend) / legend_columns) - 3, 0)
    height = 0.35 + (1.9 if len(edges[1]) > 2 or "aspect" in settings else 0.9) * rows
    size = max(PAGE * columns / SLICES, COLUMN), height + 0.15 * further_legend_rows
    figure = Picture(figsize=size, layout="constrained")
    outline = 0.2 if max(map(len, edges)) <= MOST_OUTLINED else 0
    palette: dict[str, Any] = {"cmap": ListedColormap(colours), "vmin": -0.5, "vmax": len(colours) - 0.5}
    for number, (tiles, title) in enumerate(panels, start=1):
        axes = figure.add_subplot(rows, columns, number, title=title)
        axes.pcolormesh(*edges, tiles, **palette, ec="white", lw=outline)
        for axis, own in zip((axes.xaxis, axes.yaxis), edges, strict=True):
            axis.set_major_locator(_ticks(own))
        axes.set(**settings)
    legend_below(figure, legend, legend_columns)
    return figure


def _ticks(edges: FloatArray) -> Locator:
    """At whole numbers, and in the middle of tiles where those are wider than 1."""
    if np.diff(edges).min() == 1:
        return MaxNLocator(5, integer=True, min_n_ticks=1)
    return FixedLocator(((edges[:-1] + edges[1:]) / 2).tolist(), nbins=5)


def _patches(colours: Sequence[str], names: Sequence[str]) -> list[Patch]:
    return [Patch(color=colour, label=name) for colour, name in zip(colours, names, strict=True)]
