"""Draw the trade-off between age cost and transmission rate: its Pareto frontier, and policies beside it."""

from collections.abc import Mapping, Sequence

import numpy as np
from matplotlib.figure import Figure

import oracle
from experiments.figures.style import COLUMN, Picture, legend_below, line_styles, styled
from experiments.frontier import frontier
from gossip_env import Network
from gossip_env.network.parameters import checked_network
from oracle.chains.long_run import rates_by_kind
from oracle.scoring.policies.forms import Policy

DISTORTED = 1e-3  # The share of time at the cap from which the frontier is dotted.


@styled
def plot_frontier(
    network: Network,
    policies: Mapping[str, Policy] | None = None,
    *,
    sample_rate: float | None = None,
    rates: Sequence[float] | None = None,
) -> Figure:
    """The least age cost for each share of transmitting slots, and each named policy as a point.

    Args:
        sample_rate: A limit on the frontier's sampling. Without one, it samples as often as lowers the ages.
        rates: Where the frontier is computed, beside the policies' own rates.
    """
    checked_network(network)
    scores = {name: oracle.evaluate(network, policy) for name, policy in (policies or {}).items()}
    used = {name: rates_by_kind(network, score.action_rates)[0] for name, score in scores.items()}
    grid, ages, cap_mass = frontier(network, sample_rate, rates, list(used.values())).T
    figure = Picture(figsize=(COLUMN, 2.6 + 0.14 * (len(scores) // 2 + 1)), layout="constrained")
    axes = figure.add_subplot(xlabel="share of slots with a transmission", ylabel="age cost")
    limit = "" if sample_rate is None else f", sampling ≤ {sample_rate:g}"
    first = int(np.count_nonzero(cap_mass > DISTORTED))  # The cap matters at the lowest rates.
    axes.plot(grid[first:], ages[first:], color="black", label=f"Least age{limit}")
    if first:
        axes.plot(grid[: first + 1], ages[: first + 1], ":", color="black", label="Lowered by the cap")
    for name, style in line_styles(scores).items():
        axes.plot([used[name]], [scores[name].age_cost], **{**style, "linestyle": ""}, ms=5, zorder=3)
    axes.set_xlim(left=0)
    axes.set_ylim(bottom=0)
    axes.grid()
    legend_below(figure, axes.lines, columns=2)
    return figure
