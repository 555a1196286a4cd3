"""The critics' discount factor, which rises towards 1 with experience.

The aim is the average cost. But an early policy may have a trap, and a discount keeps its values bounded.
"""

import numpy as np

HORIZON = 3.0  # 1 / (1 − γ), as a multiple of √slots. A longer horizon has less bias and more variance.


def discount_after(slots: float) -> float:
    """γ = 1 − 1 / (3 √slots), which tends to 1, the average-cost limit."""
    return float(1 - 1 / (HORIZON * np.sqrt(slots)))
