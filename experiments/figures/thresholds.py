"""Draw the thresholds of several policies side by side.

For any model that is one action's threshold in one variable, against the other variables: as points if there
are none, as curves over one, and as tables over two or more.

A pair of receivers also has the paper's own picture. There d is the difference between the receivers' ages. A
threshold policy samples if v_tx ≥ τ, and otherwise transmits or idles by comparing d with θ.
"""

from collections.abc import Mapping, Sequence
from textwrap import fill
from typing import Any, cast

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Rectangle
from matplotlib.ticker import MaxNLocator

import oracle
from experiments.figures.style import COLUMN, PAGE, Picture, legend_below, line_styles, name_label, styled
from experiments.figures.threshold_lines import ThresholdLines, threshold_lines
from experiments.files.escaping import plot_label
from gossip_env import Model, Network
from gossip_env.network.parameters import require_full_feedback
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import FloatArray
from oracle.scoring.policies.forms import Policy

MOST_NUMBERED = 14  # A table with more columns gets a colour bar, as numbers no longer fit in its cells.
MOST_SLICES = 4  # The tables that fit across a page.
HEADROOM = 1.3  # An infinite threshold is drawn at this multiple of the finite ones' range.
BROKEN = "#E41A1C"  # The colour of the frame around a line on which a policy has no threshold.


@styled
def plot_thresholds(
    network: Network | Model,
    policies: Mapping[str, Policy],
    up_to: int = 10,
    *,
    action: str | None = None,
    variable: str | None = None,
    at: Mapping[str, int | Sequence[int]] | None = None,
) -> Figure:
    """Where each named policy's likeliest action switches to `action`, against the other variables.

    Without the last three arguments, a network of two receivers gets each policy's `oracle.thresholds` in a
    column: above any sampling threshold τ, and below that on the age difference, θ, where RX1 is older.

    Args:
        up_to: A table shows each variable's lowest value, and this many more.
        action, variable: The threshold's, by name. By default one that `oracle.find_structure` finds, and if
            possible one of the model's own `thresholds`.
        at: The values at which to show other variables, by name.
    """
    if not isinstance(policies, Mapping):
        raise TypeError(f'policies must map names to policies, as in {{"mine": policy}}; got {policies!r}')
    if not policies:
        raise ValueError("policies must hold at least one name and policy")
    if not isinstance(at, Mapping | None):
        raise TypeError(f"at must map names of variables to their values, got {at!r}")
    size = whole("up_to", up_to, 1) + 1
    if isinstance(network, Network):
        require_full_feedback(network, "plot_thresholds")
        if network.receivers == 2 and action is None and variable is None and at is None:
            return _pair_tables(network, policies, min(size, network.v_max + 1))
    shown = threshold_lines(cast(Model, network), policies, action, variable, at or {})
    counts = {name: len(np.unique(values)) for name, values in shown.others.items()}
    varying = sorted((name for name in counts if counts[name] > 1), key=lambda name: -counts[name])
    figure = _tables(shown, varying, size) if len(varying) > 1 else _curves(shown, varying)
    sign = "≥" if shown.direction > 0 else "≤"
    rule = f"{name_label(shown.action)} if {name_label(shown.variable)} {sign} τ"
    fixed = [f"{name_label(name)}={shown.others[name][0]}" for name in counts if counts[name] == 1]
    figure.suptitle(fill(", ".join([rule, *fixed]), width=60), size="medium")
    return figure


def _curves(shown: ThresholdLines, varying: list[str]) -> Figure:
    """One panel, with each policy as a curve over the one variable in `varying`, or else as a point."""
    figure = Picture(figsize=(COLUMN, 2.6), layout="constrained")
    axes = figure.add_subplot(ylabel=f"threshold τ in {name_label(shown.variable)}")
    low, high = _finite_range([reading.thresholds for reading in shown.readings.values()])
    margin = max((HEADROOM - 1) * (high - low) / 2, 1)
    never = high + margin if shown.direction > 0 else low - margin
    styles = line_styles(shown.readings)
    handles = []
    for number, (name, (thresholds, is_broken)) in enumerate(shown.readings.items()):
        x = shown.others[varying[0]] if varying else np.array([number])
        y = np.where(np.isinf(thresholds), never, thresholds)
        # The first is drawn wider, so that it still shows where another lies on it.
        width: dict[str, Any] = (
            {"lw": 2.2, "ms": 6 if len(x) <= MOST_NUMBERED else 3.5, "alpha": 0.6} if number == 0 else {}
        )
        handles += axes.plot(x, y, **styles[name], **width)
        axes.plot(x[is_broken], y[is_broken], "s", ms=8, mfc="none", mec=BROKEN)
    if any(reading.is_broken.any() for reading in shown.readings.values()):
        handles.append(
            Line2D([], [], marker="s", ms=8, mfc="none", mec=BROKEN, ls="", label="no threshold there")
        )

    ticks = MaxNLocator(6, integer=True, min_n_ticks=1).tick_values(low - 0.5, high + 0.5)
    labels = {tick: f"{tick:.0f}" for tick in ticks if low - 0.5 <= tick <= high + 0.5}
    if any(np.isinf(reading.thresholds).any() for reading in shown.readings.values()):
        labels[never] = "never"
    axes.set_yticks(list(labels), list(labels.values()))
    if varying:
        axes.set_xlabel(name_label(varying[0]))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    else:
        axes.set(xticks=[], xlim=(-1, len(styles)))
    axes.grid(axis="y")
    legend_below(figure, handles, columns=2)
    return figure


def _tables(shown: ThresholdLines, varying: list[str], size: int) -> Figure:
    """Tables over the first two of `varying`, for each policy and some *slices*: values of the rest."""
    across, upward = (np.unique(shown.others[name])[:size] for name in varying[:2])
    x, y = (shown.others[name] for name in varying[:2])
    inside = (x <= across[-1]) & (y <= upward[-1])
    rest = np.column_stack([shown.others[name] for name in varying])[:, 2:]
    all_slices = np.unique(rest[inside], axis=0)
    slices = all_slices[np.unique(np.linspace(0, len(all_slices) - 1, MOST_SLICES).round().astype(int))]
    members = [inside & (rest == values).all(axis=1) for values in slices]
    low, high = _finite_range([one.thresholds[here] for one in shown.readings.values() for here in members])

    grid = (len(shown.readings), len(slices)) if len(slices) > 1 else (1, len(shown.readings))
    side = min(PAGE / grid[1], 2.5) if len(slices) > 1 else 2.5
    figure = Picture(
        figsize=(max(COLUMN, side * grid[1]), 0.4 + (side + 0.2) * grid[0]), layout="constrained"
    )
    panels = iter(figure.subplots(*grid, squeeze=False).flat)
    for name, (thresholds, is_broken) in shown.readings.items():
        for values, here in zip(slices, members, strict=True):
            axes = next(panels)
            rows = np.searchsorted(upward, y[here])
            columns = np.searchsorted(across, x[here])
            table = np.full((len(upward), len(across)), np.nan)
            table[rows, columns] = thresholds[here]
            _heat_map(axes, table, low, high + 1)
            for column, row in zip(columns[is_broken[here]], rows[is_broken[here]], strict=True):
                axes.add_patch(Rectangle((column - 0.5, row - 0.5), 1, 1, fill=False, ec=BROKEN, lw=0.8))
            for axis, own in ((axes.xaxis, across), (axes.yaxis, upward)):
                places = range(0, len(own), -(-len(own) // 6))  # At most six.
                axis.set_ticks(places, [str(own[place]) for place in places])
            fixed = ", ".join(
                f"{name_label(one)}={value}" for one, value in zip(varying[2:], values, strict=True)
            )
            title = f"{name_label(name)}\n{fill(fixed, width=30)}".rstrip()
            axes.set(xlabel=name_label(varying[0]), ylabel=name_label(varying[1]), title=title, aspect="auto")
            axes.label_outer()
    notes = ["∞: never reached.", "Blank: no state allows it."]
    if any(axes.patches for axes in figure.axes):
        notes.append("Framed: no threshold there.")
    if len(slices) < len(all_slices):
        notes.append(f"{len(slices)} of {len(all_slices):,} slices.")
    figure.supxlabel(fill("  ".join(notes), width=round(18 * figure.get_figwidth())), fontsize=7)
    return figure


def _finite_range(thresholds: list[FloatArray]) -> tuple[float, float]:
    values = np.concatenate(thresholds)
    finite = values[np.isfinite(values)]
    return (float(finite.min()), float(finite.max())) if len(finite) else (0.0, 0.0)


def _pair_tables(network: Network, policies: Mapping[str, Policy], size: int) -> Figure:
    """The paper's two tables for each policy, with `size` ages on each axis."""
    tables = {name: oracle.thresholds(network, policy) for name, policy in policies.items()}
    figure = Picture(
        figsize=(max(COLUMN, 2.5 * len(tables)), 5.2 if network.samples else 1.3), layout="constrained"
    )
    panels = figure.subplots(1 + network.samples, len(tables), squeeze=False)
    for (name, table), above, below in zip(tables.items(), panels[0], panels[-1], strict=True):
        _heat_map(below, table.transmit[: size if network.samples else 1, :size], 0, size)
        rule = r"transmit if $d < \theta$" if table.direction < 0 else r"transmit if $d \geq \theta$"
        below.set(xlabel="smaller age", ylabel=r"$v_\mathrm{tx}$", title=rule)
        if network.samples:
            _heat_map(above, table.sample[:size, :size].T, 0, size)
            above.set(xlabel="$v_1$", ylabel="$v_2$", title=r"sample if $v_\mathrm{tx} \geq \tau$")
        above.set_title(f"{plot_label(name)}\n{above.get_title()}")
    figure.supxlabel("∞: never reached.  Blank: impossible, or always samples.", fontsize=7)
    return figure


def _heat_map(axes: Axes, table: FloatArray, low: float, high: float) -> None:
    """Draw a table of thresholds. The colours depend only on `low` and `high`, so that panels share them."""
    darkest = low + HEADROOM * (high - low)
    shades = np.minimum(np.abs(table), darkest)  # Both infinities are darkest.
    axes.imshow(shades, origin="lower", cmap=colormaps["cividis_r"], vmin=low, vmax=darkest)
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    if max(table.shape) > MOST_NUMBERED:
        axes.figure.colorbar(axes.images[0], ax=axes, shrink=0.7)
        return
    for row, column in np.argwhere(~np.isnan(table)):
        value = table[row, column]
        text = "∞" if np.isinf(value) else f"{value:.0f}"
        colour = "white" if abs(value) > low + 0.55 * (high - low) else "black"
        axes.text(column, row, text, ha="center", va="center", fontsize=6, color=colour)
