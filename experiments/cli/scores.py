"""Show a policy's score on the command line, as text or as fields for JSON.

An `oracle.Score` is exact. An `oracle.SimulatedScore` has an interval, and where the optimum is unknown it is
compared with the planner's best known cost and with a proven lower bound.
"""

import math
import warnings
from collections.abc import Iterable
from typing import Any

import oracle
from experiments.cli.output import print_facts, print_table, tell
from gossip_env import Network
from gossip_env.network.parameters import own_names
from gossip_env.network.text import action_name, state_text
from oracle.chains.shared_process import scored_process
from oracle.law.units import cost_text
from oracle.scoring.best import AnyScore
from oracle.scoring.gaps import percent


def score_fields(score: AnyScore) -> dict[str, Any]:
    """The score's fields and properties, for JSON."""
    if isinstance(score, oracle.SimulatedScore):
        return {
            "method": "simulated",
            **vars(score),
            "gap_to_best_known": score.gap_to_best_known,
            "gap_at_most": score.gap_at_most,
        }
    optimum, gap = against_the_optimum(score)
    fields = {name: value for name, value in vars(score).items() if not name.startswith("_")}
    return {"method": "exact", **fields, "trapped": score.trapped, "optimal_cost": optimum, "gap": gap}


def against_the_optimum(score: oracle.Score) -> tuple[float, float]:
    """The optimal cost and the gap. A policy's cost is worth showing even if they cannot be had."""
    try:
        return score.optimal_cost, score.gap
    except oracle.NotConverged as error:
        warnings.warn(f"no gap: the optimal cost is only known to lie within {error.bounds}", stacklevel=1)
        return math.nan, math.nan


def gap_text(gap: float, places: int = 4) -> str:
    """A gap as a percentage, or why there is none."""
    return (
        "undefined, as the optimal cost is unknown or not above 0"
        if math.isnan(gap)
        else percent(gap, places)
    )


def brief_gap(score: AnyScore) -> str:
    """The gap in a few words, for a progress bar."""
    if isinstance(score, oracle.Score):
        return f"exact gap {gap_text(against_the_optimum(score)[1])}"
    if score.gap is not None:
        return f"simulated gap {gap_text(score.gap, 2)}"
    if score.gap_to_best_known is None or score.gap_at_most is None:
        return f"simulated cost {score.average_cost:.4g}"
    return (
        f"about {score.gap_to_best_known:.1%} above the best known; true gap at most {score.gap_at_most:.1%}"
    )


def print_score(heading: dict[str, str], score: AnyScore) -> None:
    """Print the names and values in `heading`, and under them the score."""
    facts = _exact_facts(score) if isinstance(score, oracle.Score) else _simulated_facts(score)
    wrappers = ", ".join(score.wrappers) or "none: the policy is given raw states"
    if isinstance(score, oracle.SimulatedScore) and score.feedback != "full":
        wrappers = ", ".join(score.wrappers) or "none: the policy is given raw observations"
        facts["yardstick"] = f"{_yardsticks_of(score)} with feedback {score.feedback}"
    print_facts({**heading, "wrappers": wrappers, **facts})
    for note in score.notes:
        tell(f"note: {note}")


def _yardsticks_of(score: oracle.SimulatedScore) -> str:
    if score.gap is not None:
        return "the optimum"
    gaps = {"the planner": score.gap_to_best_known, "the bound": score.gap_at_most}
    return " and ".join(name for name, gap in gaps.items() if gap is not None) or "none known"


def _exact_facts(score: oracle.Score) -> dict[str, str]:
    optimum, gap = against_the_optimum(score)
    is_network = isinstance(score.network, Network)
    facts = {"average cost": f"{cost_text(score.average_cost, 9)} (exact)"}
    if is_network:
        parts = ("age", "sampling", "transmission")
        facts["made of"] = ", ".join(
            f"{name} {cost_text(getattr(score, f'{name}_cost'), 6)}" for name in parts
        )
    facts["optimal cost"] = "unknown" if math.isnan(optimum) else cost_text(optimum, 9)
    facts["gap"] = gap_text(gap)
    if is_network:
        facts["action rates"] = _rates_by_kind(score)
    else:
        facts["action rates"] = _named(
            zip(scored_process(score.network).actions, score.action_rates, strict=True)
        )
        facts["means"] = _named((score.means or {}).items())
    if score.trap:
        facts["trap"] = (
            f"with probability {score.trap.probability:.6g} an age stays at its cap for ever, after "
            f"{score.trap.mean_time:.3g} slots on average; "
            f"until then a slot costs {cost_text(score.trap.cost_before, 6)}"
        )
    return facts


def _rates_by_kind(score: oracle.Score) -> str:
    """A network's shares of idling, of transmitting to each receiver, and of sampling."""
    idle, *others = score.action_rates
    rates = [f"{rate:.4f}" for rate in others[: score.network.receivers]]
    if names := own_names(score.network):
        rates = [f"{name} {rate}" for name, rate in zip(names, rates, strict=True)]
    sample = f", sample {others[-1]:.4f}" if score.network.samples else ""
    return f"idle {idle:.4f}, transmit {' / '.join(rates)}{sample}"


def _named(numbers: Iterable[tuple[str, float]]) -> str:
    return ", ".join(f"{name} {number:.4f}" for name, number in numbers)


def _simulated_facts(score: oracle.SimulatedScore) -> dict[str, str]:
    low, high = score.interval
    interval = f"{score.confidence:.0%} interval {cost_text(low, 4)} to {cost_text(high, 4)}"
    cost = cost_text(score.average_cost, 4)
    facts = {"average cost": f"{cost} (simulated over {score.steps:,} slots; {interval})"}
    if score.gap is None or score.gap_interval is None or score.optimal_cost is None:
        if score.gap_to_best_known is not None and score.best_known_cost is not None:
            facts["best known cost"] = f"{cost_text(score.best_known_cost, 4)} (the planner's, simulated)"
            facts["gap to it"] = gap_text(score.gap_to_best_known, 2)
        if score.lower_bound is not None:
            facts["lower bound"] = f"{cost_text(score.lower_bound, 4)} (proven)"
        limit = "" if score.gap_at_most is None else f"at most {gap_text(score.gap_at_most, 2)}; "
        return {**facts, "true gap": f"{limit}unknown, as the optimum is out of reach"}
    is_exact = score.feedback == "full"  # The optimum over beliefs is known to 0.1%.
    places = 4 if is_exact else 2
    gaps = " to ".join(gap_text(gap, places) for gap in score.gap_interval)
    return {
        **facts,
        "optimal cost": cost_text(score.optimal_cost, 9 if is_exact else 4),
        "gap": f"{gap_text(score.gap, places)} (simulated; {gaps})",
    }


def print_diagnosis(diagnosis: oracle.Diagnosis) -> None:
    """Print which properties of the optimal policy's structure are broken, and the costliest states."""
    print()
    for name, states in diagnosis.breaks.items():
        found = (
            f"broken in {len(states):,} states, such as {state_text(states[0])}" if len(states) else "kept"
        )
        print(f"{name.replace('_', ' ')}: {found}")
    rows = [
        [
            state_text(s.state),
            *(
                diagnosis.actions[a] if diagnosis.actions else action_name(a, diagnosis.names)
                for a in (s.action, s.best_action)
            ),
            f"{s.share:.3g}",
            f"{s.regret:.3g}",
        ]
        for s in diagnosis.costliest
    ]
    if rows:
        print_table(
            "The states that cost the most",
            [["state", "action", "best", "share of time", "regret"], *rows],
            text_columns=3,
        )
