"""A cost's gap: how far it lies above a yardstick, as a share of that yardstick."""

import math


def percent(gap: float, places: int = 4) -> str:
    """A gap as a percentage with so many decimals. One that rounds to 0 has no minus sign."""
    return "undefined" if math.isnan(gap) else f"{round(gap, places + 2) + 0.0:.{places}%}"


def relative_gap(cost: float, optimum: float) -> float:
    """cost / optimum − 1, or NaN where the optimum is 0."""
    return cost / optimum - 1 if optimum > 0 else math.nan
