"""Parameter sweeps: `running` goes through the values, and `points` scores a policy at each."""

from experiments.sweeps.points import SweepPoint
from experiments.sweeps.running import sweep

__all__ = ["SweepPoint", "sweep"]  # Pickles name the class by this module.
