"""Draw the thresholds of two-receiver policies, and the Q-value difference that explains them.

d is the difference between the receivers' ages, and m the smaller age. A threshold policy samples if v_tx ≥
τ, and otherwise transmits or idles by comparing d with θ. The direction of that comparison has three
*regimes*: gossip is less reliable than the direct link (p_v < p), equally reliable, or more so.
"""

from collections.abc import Mapping

import numpy as np
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.ticker import MaxNLocator

import oracle
from experiments.figures.style import COLUMN, Picture, styled
from experiments.files.escaping import plot_label
from gossip_env import Network
from gossip_env.network.parameters import checked_network
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import FloatArray
from oracle.scoring.policies.forms import Policy

MOST_NUMBERED = 14  # A table with more columns gets a colour bar, as numbers no longer fit in its cells.


@styled
def plot_thresholds(network: Network, policies: Mapping[str, Policy], up_to: int = 10) -> Figure:
    """Each named policy's `oracle.thresholds` in a column, for ages up to `up_to`.

    Above is any sampling threshold τ, and below the threshold θ on the age difference d where RX1 is older.
    """
    if not policies:
        raise ValueError("policies must hold at least one name and policy")
    size = min(whole("up_to", up_to, 1), checked_network(network).v_max) + 1
    tables = {name: oracle.thresholds(network, policy) for name, policy in policies.items()}
    figure = Picture(
        figsize=(max(COLUMN, 2.5 * len(tables)), 5.2 if network.samples else 1.3), layout="constrained"
    )
    panels = figure.subplots(1 + network.samples, len(tables), squeeze=False)
    for (name, table), above, below in zip(tables.items(), panels[0], panels[-1], strict=True):
        _heat_map(below, table.transmit[: size if network.samples else 1, :size], size)
        rule = r"transmit if $d < \theta$" if table.direction < 0 else r"transmit if $d \geq \theta$"
        below.set(xlabel="smaller age", ylabel=r"$v_\mathrm{tx}$", title=rule)
        if network.samples:
            _heat_map(above, table.sample[:size, :size].T, size)
            above.set(xlabel="$v_1$", ylabel="$v_2$", title=r"sample if $v_\mathrm{tx} \geq \tau$")
        above.set_title(f"{plot_label(name)}\n{above.get_title()}")
    figure.supxlabel("∞: never reached.  Blank: impossible, or always samples.", fontsize=7)
    return figure


def _heat_map(axes: Axes, table: FloatArray, top: int) -> None:
    """Draw a table of thresholds. The colour scale depends only on `top`, so that all panels share it."""
    axes.imshow(
        np.minimum(table, 1.3 * top), origin="lower", cmap=colormaps["cividis_r"], vmin=0, vmax=1.3 * top
    )
    for axis in (axes.xaxis, axes.yaxis):
        axis.set_major_locator(MaxNLocator(6, integer=True, min_n_ticks=1))
    if top > MOST_NUMBERED:
        axes.figure.colorbar(axes.images[0], ax=axes, shrink=0.7)
        return
    for row, column in np.argwhere(~np.isnan(table)):
        value = table[row, column]
        text = "∞" if np.isinf(value) else f"{value:.0f}"
        colour = "white" if value > 0.55 * top else "black"
        axes.text(column, row, text, ha="center", va="center", fontsize=6, color=colour)
