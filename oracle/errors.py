"""What the oracle raises and warns."""

import math
import warnings

from gossip_env import Network


class NotConverged(RuntimeError):
    """An iteration stopped short of its tolerance. `bounds` is the (lower, upper) cost it had proven."""

    def __init__(self, message: str, bounds: tuple[float, float] = (0.0, math.inf)) -> None:
        super().__init__(message)
        self.bounds = bounds


class Interrupted(KeyboardInterrupt):
    """Ctrl-C during a solve. `bounds` is the (lower, upper) cost it had proven."""

    def __init__(self, message: str, bounds: tuple[float, float] = (0.0, math.inf)) -> None:
        super().__init__(message)
        self.bounds = bounds


class TooLarge(ValueError):
    """The network has too many states to treat exactly on this machine."""


class NoSingleOptimum(ValueError):
    """A model's optimal cost differs among the states that it can reach."""


class CapWarning(UserWarning):
    """The optimal policy reaches `v_max` often enough for the cap to change the answer."""


class Caveat(UserWarning):
    """A score may mislead. The same words are among its notes."""


class Unsettled(Caveat):
    """A simulated cost was still drifting when the simulation ended, or rests on too few episodes."""


class NoTable(ValueError, TypeError):
    """The policy is no function of the state, or does not repeat, so only simulation can score it."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(cause, advice)
        self.cause = cause
        self._advice = advice

    def __str__(self) -> str:
        return f"{self.cause}, so it has no exact score: {self._advice}score it with oracle.simulate"


def warn_of_cap(network: Network, cause: str) -> None:
    """Issue a `CapWarning`, from two calls below the user's own code."""
    message = f"{cause} the answer: raise v_max, now {network.v_max}, to approach the uncapped model"
    warnings.warn(message, CapWarning, stacklevel=4)


def lies_between(bounds: tuple[float, float]) -> str:
    """The end of a sentence that gives a cost's proven bounds."""
    return f"is only known to lie between {bounds[0]:.12g} and {bounds[1]:.12g}"


def out_of_iterations(max_iterations: int, tol: float, bounds: tuple[float, float]) -> NotConverged:
    """The error of a solve that has used up its iterations, with the bounds that it has proven."""
    return NotConverged(
        f"after max_iterations={max_iterations:,} the optimal cost {lies_between(bounds)}, more than "
        f"tol={tol:g} apart: raise max_iterations or tol",
        bounds,
    )
