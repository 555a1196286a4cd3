"""The measurements of `gossip speed` on a `Model`: the way to its optimum, and its vector environment."""

import sys
from dataclasses import fields, replace
from importlib.util import find_spec

import oracle
from experiments.speed import peers
from experiments.speed.plain_models import PlainPair, UncompilablePair, harvesting_text, pair_text
from experiments.speed.timing import Measurement, Trial, duration, interleaved, slow_down, speed_up
from experiments.speed.trials import LANES, TOL, seconds_and_bytes, solving, stepping_lanes
from gossip_env import MODELS, Model, Network
from gossip_env.model_env import MODEL_ENV_ID
from gossip_env.models import Harvesting
from oracle.law.listing import forget_listings, listing_of

NETWORK = Network(v_max=60)
PAIR = PlainPair(**{field.name: getattr(NETWORK, field.name) for field in fields(PlainPair)})
LARGE_PAIR = replace(PAIR, v_max=200)
SLOWLY_MIXING = Harvesting(capacity=200, v_max=400)
STORM_PRECISION = 1e-5  # Storm stops at a relative precision of 1e-6.
PATIENCE = 10  # Storm is stopped once it has taken this many times as long as we have.


def models(repeats: int) -> list[Measurement]:
    """Listing and solving, beside Storm if it is installed, and at a large size. Then vector environments."""
    if find_spec("stormpy") is None:
        results = [Measurement("list and solve", "stormpy", outcome="not installed: see the [bench] extra")]
    else:
        results = [*_beside_storm(repeats), _slowly_mixing()]
    return results + _at_scale(repeats) + _lanes(repeats)


def _from_scratch(model: Model) -> Trial:
    """Each time the model is traced or listed anew."""
    solve = solving(model)

    def trial() -> tuple[float, object]:
        forget_listings()
        return solve()

    return trial


def _beside_storm(repeats: int) -> list[Measurement]:
    trials = {
        "compiled": _from_scratch(PAIR),
        "Python": _from_scratch(UncompilablePair(**vars(PAIR))),
        "Storm": peers.storm_from_text(pair_text(PAIR)),
    }
    (compiled, first), (python, second), (storm, cost) = interleaved(trials, repeats).values()
    tuned = oracle.solve(NETWORK, TOL).average_cost

    def agrees(best: oracle.Solution) -> bool:
        return bool(
            abs(best.average_cost - cost) <= STORM_PRECISION and abs(best.average_cost - tuned) <= TOL
        )

    return [
        speed_up("list and solve a plain pair", "Storm", compiled, storm, 8, agrees(first)),
        slow_down("list and solve one that cannot be compiled", "Storm", python, storm, 3, agrees(second)),
    ]


def _slowly_mixing() -> Measurement:
    """Once only, as it takes long."""
    work = "list and solve harvesting, capacity = 200"
    ours, best = _from_scratch(SLOWLY_MIXING)()
    finished = peers.storm_within(harvesting_text(SLOWLY_MIXING), PATIENCE * ours)
    if finished is None:
        stopped = f"stopped at {duration(PATIENCE * ours)}"
        return Measurement(
            work, "Storm", duration(ours), stopped, f"over {PATIENCE}× faster", None, "≥ 1×", True
        )
    theirs, cost = finished
    return speed_up(work, "Storm", ours, theirs, 1, abs(cost - best.average_cost) <= STORM_PRECISION)


def _at_scale(repeats: int) -> list[Measurement]:
    times = interleaved({"large": _from_scratch(LARGE_PAIR), "medium": _from_scratch(PAIR)}, repeats)
    large, medium = (seconds / len(best.values) for seconds, best in times.values())
    agrees = abs(times["large"][1].average_cost - times["medium"][1].average_cost) <= TOL
    work = "list and solve, v_max = 200"
    results = [slow_down(f"{work}: per state", "v_max = 60", large, medium, 3, agrees)]
    if sys.platform == "linux":
        _, peak = seconds_and_bytes(LARGE_PAIR, replace(PAIR, v_max=30))
        each = peak / listing_of(LARGE_PAIR).transitions.nnz
        outcome = f"{each:.1f} bytes a transition"
        results.append(
            Measurement(f"{work}: peak memory", outcome=outcome, value=each, target="≤ 20", met=each <= 20)
        )
    forget_listings()
    return results


def _lanes(repeats: int) -> list[Measurement]:
    names = [name for name, model in MODELS.items() if isinstance(model, Model)]
    trials = {name: stepping_lanes(MODEL_ENV_ID, model=name) for name in names}
    times = interleaved({**trials, "CartPole-v1": stepping_lanes("CartPole-v1")}, repeats)
    each = {name: seconds / steps for name, (seconds, steps) in times.items()}
    return [
        speed_up(f"vector step of {name}, {LANES:,} lanes", "CartPole-v1", each[name], each["CartPole-v1"], 3)
        for name in trials
    ]
