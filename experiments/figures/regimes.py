"""Draw the difference in Q that explains a two-receiver policy's threshold for transmitting.

d is the difference between the receivers' ages, and m the smaller age. The threshold on d has three
*regimes*: gossip is less reliable than the direct link (p_v < p), equally reliable, or more so.
"""

from typing import Any

import numpy as np
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.ticker import MaxNLocator

from experiments.figures.style import ACTION_COLOURS, PAGE, Picture, legend_below, styled


@styled
def plot_regimes(rows: list[dict[str, Any]]) -> Figure:
    """g(d) = Q(transmit) − Q(idle) against the age difference, from `experiments.paper.regime_rows`."""
    regimes = list(dict.fromkeys(row["regime"] for row in rows))
    figure = Picture(figsize=(PAGE, 2.45), layout="constrained")
    for axes, regime in zip(figure.subplots(1, len(regimes), squeeze=False)[0], regimes, strict=True):
        own = [row for row in rows if row["regime"] == regime]
        axes.axhline(0, color="black", lw=0.6)
        for m in dict.fromkeys(row["smaller_age"] for row in own):
            d, g = np.array([(row["difference"], row["g"]) for row in own if row["smaller_age"] == m]).T
            axes.plot(d, g, color="0.6", lw=0.7, zorder=1)
            for chosen, colour, marker in ((g < 0, ACTION_COLOURS[1], "o"), (g >= 0, ACTION_COLOURS[0], "s")):
                axes.plot(d[chosen], g[chosen], marker, color=colour, mec="0.2", mew=0.3)
            axes.annotate(
                f"$m$ = {m}",
                (d[-1], g[-1]),
                (5, 0),
                textcoords="offset points",
                va="center",
                fontsize=7,
                bbox={"fc": "white", "lw": 0, "pad": 1},
            )
        sign = regime.split()[1]
        axes.set_title(f"$p_v {sign} p$   ($p$ = {own[0]['p']:.3g}, $p_v$ = {own[0]['p_v']:.3g})")
        axes.set(xlabel="age difference $d$", xlim=(-0.5, 1.3 * max(row["difference"] for row in own) + 0.5))
        axes.xaxis.set_major_locator(MaxNLocator(6, integer=True))
    figure.axes[0].set_ylabel(r"$Q$(transmit) $-$ $Q$(idle)")
    marks = [("o", ACTION_COLOURS[1], "transmitting is better"), ("s", ACTION_COLOURS[0], "idling is better")]
    handles = [
        Line2D([], [], marker=m, color=c, ls="", mec="0.2", mew=0.3, label=text) for m, c, text in marks
    ]
    legend_below(
        figure, [*handles, Line2D([], [], ls="", label=r"$v_\mathrm{tx}$ = 0; $m$ is the smaller age")], 3
    )
    return figure
