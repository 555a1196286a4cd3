"""The discount of both critics."""

import numpy as np

HORIZON = 3.0


def discount_after(slots: float) -> float:
    """γ = 1 − 1 / (3 √slots), which tends to 1, the average-cost limit."""
    return float(1 - 1 / (HORIZON * np.sqrt(slots)))
