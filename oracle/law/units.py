"""The scale of a network's costs, to which the oracle's tolerances are in proportion.

Multiplying all costs by one number changes no policy and no gap. So a tolerance on a cost is a share of this
unit, and never a fixed amount.
"""

import math
from functools import lru_cache

import numpy as np

from gossip_env import Network
from gossip_env.network.parameters import costs_of

ORDINARY = 16  # Costs within this factor of 1 have the unit 1, and so tolerances that are round numbers.
SMALLEST_FIXED_POINT = 1e-3  # A smaller cost is printed with an exponent, or it would show few digits.


@lru_cache(maxsize=256)
def cost_unit(network: Network) -> float:
    """The scale of the costs. It is 1, unless ageing and acting both cost far more than 1, or both far less.

    Then it is whichever of the two is nearer to 1, rounded down to a power of two, so that dividing by it is
    exact. Ageing costs the largest first rise of a receiver's cost with its age, and acting costs what the
    dearest action does.
    """
    costs = costs_of(network)
    growth = costs.curves - costs.curves[:, :1]
    first_rises = growth[np.arange(len(growth)), (growth > 0).argmax(axis=1)]
    aging = (costs.weights * first_rises[costs.curve_of]).max()
    # No policy pays more for its actions than it would lose by leaving all receivers at the cap.
    acting = min(network.action_costs.max(), costs.weights @ growth[costs.curve_of, -1])
    # If ages cost the same at any value, only the actions are left to tell apart.
    sizes = [size for size in (aging, acting) if size > 0] or [network.action_costs.max() or 1.0]
    return unit_near(float(np.clip(1.0, min(sizes), max(sizes))))


def unit_near(size: float) -> float:
    """1 for costs of an ordinary size, and otherwise the power of two at that size."""
    return 1.0 if 1 / ORDINARY <= size <= ORDINARY else math.ldexp(1.0, math.floor(math.log2(size)))


def cost_text(cost: float, places: int) -> str:
    """A cost as text with `places` decimals, and with an exponent if it is very small."""
    return f"{cost:.{places}e}" if 0 < abs(cost) < SMALLEST_FIXED_POINT else f"{cost:.{places}f}"
