"""Test the planner on small random networks whose chances and action costs span a wide range.

Run it as `python -m experiments.wide [COUNT]`. It prints the exact gaps of the plans, and how often their
simulated 95% intervals hold their exact costs.
"""

import sys
from dataclasses import replace
from statistics import median

import numpy as np

import oracle
from experiments.benchmark.reports.tables import percent
from experiments.cli.output import print_table
from experiments.families import wide_network
from gossip_env import Network

FIRST_SEED = 5_000  # Settings were chosen on the seeds from 2,000 to 4,000.
SIZES = (2, 3, 3, 4, 2, 3, 4)  # Seven, so that every size meets every family.
CAPS = {2: 20, 3: 12, 4: 7}  # v_max by receivers: as high as `optimum_of` allows in seconds.
DISCOUNT = 1 - 1e-9  # So near to 1 that it changes a cost by under 0.01%.
GAIN = 1e-5  # As a share of the cost. An action that gains less may only seem better by rounding.
MOST_ITERATIONS = 100  # Guards against a policy iteration that cycles.
ROUNDING = 1e-9  # The relative slack at an interval's ends. That of a plan that idles has no width.


def network_of(seed: int) -> Network:
    receivers = SIZES[seed % len(SIZES)]
    return replace(wide_network(seed, receivers), v_max=CAPS[receivers])


def optimum_of(network: Network) -> float:
    """The optimal average cost, as (1 − γ) V(all ages 0) with a discount γ near 1.

    It uses policy iteration, which unlike value iteration takes no longer on a slowly mixing network.
    """
    from scipy.sparse import eye_array, vstack
    from scipy.sparse.linalg import spsolve

    model = oracle.sparse_model(network)
    moves = vstack(model.transitions).tocsr()  # Shape (actions × states, states).
    rows = np.arange(len(model.states))
    actions = np.zeros_like(rows)
    for _ in range(MOST_ITERATIONS):
        chain = eye_array(len(rows)) - DISCOUNT * moves[actions * len(rows) + rows]
        values = spsolve(chain.tocsc(), model.costs[rows, actions])
        cost = float((1 - DISCOUNT) * values[0])
        q = model.costs + DISCOUNT * (moves @ (values - values[0])).reshape(-1, len(rows)).T
        is_better = q.min(axis=1) < q[rows, actions] - GAIN * cost
        if not is_better.any():
            return cost
        actions = np.where(is_better, q.argmin(axis=1), actions)
    raise oracle.NotConverged(f"policy iteration did not end in {MOST_ITERATIONS} iterations on {network}")


def gap_and_cover(network: Network) -> tuple[float, bool]:
    """The plan's exact gap, and whether its interval holds its exact cost."""
    planned = oracle.plan(network)
    cost = oracle.evaluate(network, planned).average_cost
    low, high = planned.interval
    return cost / optimum_of(network) - 1, low - ROUNDING * cost <= cost <= high + ROUNDING * cost


def main(count: str = "100") -> None:
    seeds = range(FIRST_SEED, FIRST_SEED + int(count))
    gaps, covered = zip(*(gap_and_cover(network_of(seed)) for seed in seeds), strict=True)
    header = ["networks", "median gap", "worst gap", "intervals that hold the cost"]
    row = [count, percent(median(gaps)), percent(max(gaps)), str(sum(covered))]
    print_table("The planner on wide random networks:", [header, row])


if __name__ == "__main__":
    main(*sys.argv[1:])
