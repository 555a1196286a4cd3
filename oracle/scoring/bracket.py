"""Hold a simulated cost against the proven lower bound, under which no true cost can lie."""

from oracle.scoring.gaps import relative_gap

ROUNDING = 1e-9  # As a share of the bound, which a cost without any noise may meet exactly.


def gap_to_bound(cost: float, bound: float) -> float:
    """cost / bound − 1. Noise may put a cost just under a tight bound, and its gap is then 0."""
    return relative_gap(max(cost, bound), bound)


def under_the_bound(interval: tuple[float, float], bound: float | None) -> str | None:
    """What is wrong, if a cost lies further under the bound than noise explains.

    That is by its interval's whole width, or about four standard errors, so a tight bound raises no alarm.
    """
    low, high = interval
    cost = (low + high) / 2
    if bound is None or cost + (high - low) >= bound * (1 - ROUNDING):
        return None
    return (
        f"the simulated cost, {cost:.6g}, lies under the proven lower bound, {bound:.6g}, so it is wrong and "
        "has no gap. Unless the simulation was cut short, that is an error in gossip-env: please report it"
    )
