"""`SimulatedScore`: what `simulate` returns."""

from dataclasses import dataclass, field

from oracle.law.units import cost_text
from oracle.scoring.bracket import gap_to_bound
from oracle.scoring.gaps import percent, relative_gap

WARM_UP = 1_000  # The slots that each lane plays uncounted, by default: one usual episode.


@dataclass(frozen=True, repr=False)
class SimulatedScore:
    """An estimate of a policy's average cost. No simulation shows a trap that takes long to fall into.

    Attributes:
        interval: A Student-t confidence interval for `average_cost`, over the independent lanes.
        steps: The slots counted, over all lanes.
        cap_mass: The share of them with some age held back by `v_max`.
        optimal_cost, gap, gap_interval: None unless the exact optimum is known.
        best_known_cost, lower_bound: Otherwise the planner's cost, and a cost that no policy beats.
        notes: Why the score is no better than it is, or that the policy beats the best known cost.
        wrappers: As for `Score`.
        warm_up: The slots that each lane played uncounted.
        feedback: That of the yardstick. It is the network's own, or "full" if the wrappers let the policy
            see the hidden ages.
        means: Each variable's mean over the counted slots, by its name.
    """

    average_cost: float
    interval: tuple[float, float]
    confidence: float
    steps: int
    cap_mass: float
    optimal_cost: float | None = None
    gap: float | None = None
    gap_interval: tuple[float, float] | None = None
    best_known_cost: float | None = None
    lower_bound: float | None = None
    notes: tuple[str, ...] = ()
    wrappers: tuple[str, ...] = field(default=(), compare=False)
    warm_up: int = WARM_UP
    feedback: str = "full"
    means: dict[str, float] | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        mean, low, high = (cost_text(cost, 4) for cost in (self.average_cost, *self.interval))
        lines = [f"simulated, average_cost={mean}, {self.confidence:.0%} interval {low} to {high}"]
        for gap, cost in (
            ("gap", "optimal_cost"),
            ("gap_to_best_known", "best_known_cost"),
            ("gap_at_most", "lower_bound"),
        ):
            if getattr(self, gap) is not None:
                lines.append(
                    f"{gap}={percent(getattr(self, gap))}, {cost}={cost_text(getattr(self, cost), 4)}"
                )
        if self.feedback != "full":
            lines.append(f"feedback={self.feedback!r}")
        if self.wrappers:
            lines.append(f"wrappers={self.wrappers}")
        return "SimulatedScore(" + ",\n               ".join([*lines, *self.notes]) + ")"

    @property
    def gap_to_best_known(self) -> float | None:
        """average_cost / best_known_cost − 1. The true gap is at least about this."""
        return None if self.best_known_cost is None else relative_gap(self.average_cost, self.best_known_cost)

    @property
    def gap_at_most(self) -> float | None:
        """average_cost / lower_bound − 1: the most that the true gap can be, up to simulation error."""
        return None if self.lower_bound is None else gap_to_bound(self.average_cost, self.lower_bound)
