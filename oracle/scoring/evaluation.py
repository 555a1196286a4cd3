"""Exact policy evaluation: the long-run average cost, from the stationary law of the policy's chain."""

import math
from contextlib import suppress
from dataclasses import dataclass, field
from typing import Any

from gossip_env import Model, Network, SharedChannels
from gossip_env.network.parameters import costs_of, require_full_feedback
from gossip_env.support.arrays import FloatArray, IntArray
from oracle.chains.long_run import LongRun, rates_by_kind
from oracle.errors import NotConverged, TooLarge
from oracle.exact.rvi import remembered_cost
from oracle.exact.tables import is_solved_unasked
from oracle.law.units import cost_text
from oracle.scoring.game import game_notes
from oracle.scoring.gaps import percent, relative_gap
from oracle.scoring.policies.actor import Actor
from oracle.scoring.policies.adapting import admit
from oracle.scoring.policies.forms import Policy
from oracle.scoring.tabulation import memoryless_table, tabulate
from oracle.scoring.yardstick import yardstick_of


@dataclass(frozen=True)
class Trap:
    """Closed classes in which some receiver whose age has a cost stays at the cap for ever.

    Attributes:
        probability: The chance of ending in one.
        mean_time: The expected slots until the chain enters a closed class; `inf` beyond 1e250.
        cost_before: The average cost of those slots, which is what a simulation would show.
    """

    probability: float
    mean_time: float
    cost_before: float


@dataclass(frozen=True, repr=False)
class Score:
    """A policy's exact long-run averages per slot, from the all-zero state.

    Attributes:
        average_cost: The sum of `age_cost`, `sampling_cost` and `transmission_cost`.
        action_rates: The share of slots for each action. For `SharedChannels`, that in which each user sends.
        cap_mass: The share of slots with some age at `v_max` that would cost more without the cap.
        closed_classes: How many closed classes the policy can reach.
        trap: None, unless one of them is a trap.
        wrappers: The names of those that the policy acted through, outermost first. Empty for raw states.
        notes: Where the wrappers' game is not quite the network's.
        means: Each variable's long-run mean, by its name.
    """

    network: Network
    average_cost: float
    age_cost: float
    sampling_cost: float
    transmission_cost: float
    action_rates: tuple[float, ...]
    cap_mass: float
    closed_classes: int
    trap: Trap | None
    wrappers: tuple[str, ...] = field(default=(), compare=False)
    notes: tuple[str, ...] = field(default=(), compare=False)
    means: dict[str, float] | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        facts = [f"exact, average_cost={cost_text(self.average_cost, 6)}"]
        with suppress(NotConverged, TooLarge):
            if is_solved_unasked(self.network):
                facts.append(f"gap={percent(self.gap)}, optimal_cost={cost_text(self.optimal_cost, 6)}")
        parts = (
            f"{name}_cost={cost_text(getattr(self, f'{name}_cost'), 6)}"
            for name in ("age", "sampling", "transmission")
        )
        return self._with_details([", ".join(facts), f"{', '.join(parts)}, trapped={self.trapped}"])

    def _with_details(self, lines: list[str]) -> str:
        if self.trap:
            lines.append(str(self.trap))
        if self.wrappers:
            lines.append(f"wrappers={self.wrappers}")
        return "Score(" + ",\n      ".join([*lines, *self.notes]) + ")"

    @property
    def trapped(self) -> bool:
        """Whether the policy can fall into a trap."""
        return self.trap is not None

    @property
    def optimal_cost(self) -> float:
        """ρ*. The network is solved when this is first asked for."""
        return remembered_cost(self.network)

    @property
    def gap(self) -> float:
        """average_cost / optimal_cost − 1, or NaN where the optimal cost is 0."""
        return relative_gap(self.average_cost, self.optimal_cost)


@dataclass(frozen=True, repr=False)
class ModelScore(Score):
    """The `Score` of a `Model` that is no `Network`, from its start state. `network` is that model.

    Its cost has no known parts, so `age_cost`, `sampling_cost` and `transmission_cost` are NaN.
    """

    # A NaN equals nothing, so these take no part in equality.
    age_cost: float = field(compare=False)
    sampling_cost: float = field(compare=False)
    transmission_cost: float = field(compare=False)
    _optimum: float = field(default=math.nan, compare=False)  # Kept here, as the model may be edited later.

    def __repr__(self) -> str:
        facts = f"exact, average_cost={cost_text(self.average_cost, 6)}"
        if not math.isnan(self._optimum):
            facts += f", gap={percent(self.gap)}, optimal_cost={cost_text(self._optimum, 6)}"
        means = ", ".join(f"{name}={mean:.6f}" for name, mean in (self.means or {}).items())
        return self._with_details([facts, f"means: {means}, trapped={self.trapped}"])

    @property
    def optimal_cost(self) -> float:
        """ρ*, or NaN if the model has none that can be found. The notes then say why."""
        return self._optimum


def evaluate(
    network: Network | Model | SharedChannels, policy: Policy, *, deterministic: bool = True, env: Any = None
) -> Score:
    """The exact long-run cost of a policy from the all-zero state, without simulation.

    Args:
        network: A `Network`, or any `Model` or `SharedChannels`, which is scored from its start state.
        policy: A function from states (n, 1 + N) to actions (n,) or probabilities (n, N + 2); an object
            with Stable-Baselines3's `predict`; a `FiniteMemoryPolicy`; a `Solution`; or an array of
            actions `[v_tx, v_1, …, v_N]`. For `SharedChannels`, actions are priorities (n, users).
        deterministic: For an object with `predict`: its greedy policy, or else its stochastic one.
        env: The wrappers that the policy acts through: a function that wraps the environment that it is
            given, or a live environment, which is copied. A live model brings its own.
    """
    if isinstance(network, Network):
        require_full_feedback(network, "evaluate", "use oracle.simulate")
    return exact_score(admit(network, policy, deterministic, env))


def likeliest_actions(network: Network | Model | SharedChannels, policy: Policy) -> IntArray:
    """A memoryless policy's likeliest action in each state of `all_states`."""
    return memoryless_table(admit(network, policy)).likeliest()


def exact_score(actor: Actor) -> Score:
    """The `Score` of an adapted policy. Raises `NoTable` if it is no function of the state."""
    process = actor.process
    run = process.long_run(tabulate(actor))
    rates = process.action_rates(run)
    costs = (process.expected_costs(run.states, run.actions) * run.weights).sum(axis=1)
    facts: dict[str, Any] = {
        "network": process.model,
        "action_rates": tuple(rates.tolist()),
        "cap_mass": min(float(run.share[process.at_the_cap(run.states)].sum()), 1.0),
        "closed_classes": len(run.classes),
        "trap": _trap(process.traps(run), run, costs),
        "wrappers": actor.stack.wrappers,
        "means": dict(zip(process.variables, (run.share @ run.states).tolist(), strict=True)),
    }
    if isinstance(process.model, Network):
        parts = _cost_parts(process.model, run, rates)
        cost = parts[0] + parts[1] + parts[2]
        return Score(**facts, **_named(cost, *parts), notes=_notes(actor, cost))
    cost = float(run.share @ costs)
    yardstick = yardstick_of(process.model)
    return ModelScore(
        **facts,
        **_named(cost, math.nan, math.nan, math.nan),
        notes=(*_notes(actor, cost), *yardstick.notes),
        _optimum=yardstick.solution.average_cost if yardstick.solution else math.nan,
    )


def _notes(actor: Actor, cost: float) -> tuple[str, ...]:
    notes = game_notes(actor, (cost, cost))
    if actor.keeps_state:
        notes += (
            "the policy changes as it is asked. That changed no action in some thousands of steps of play, "
            "and the score is exact only if it never does: if it may, use oracle.simulate",
        )
    return notes


def _cost_parts(network: Network, run: LongRun, rates: FloatArray) -> tuple[float, float, float]:
    """What a network's ages, sampling and transmitting cost per slot."""
    transmitting, sampling = rates_by_kind(network, rates)
    age_cost = float((run.share * costs_of(network).of(run.states)).sum())
    return age_cost, network.c_s * sampling, network.c_tx * transmitting


def _named(*costs: float) -> dict[str, Any]:
    return dict(zip(("average_cost", "age_cost", "sampling_cost", "transmission_cost"), costs, strict=True))


def _trap(traps: list[IntArray], run: LongRun, costs: FloatArray) -> Trap | None:
    """`costs` holds each node's expected cost of a slot."""
    if not traps:
        return None
    probability = min(sum(float(run.share[members].sum()) for members in traps), 1.0)
    return Trap(probability, run.mean_time, float((run.passing * costs).sum()))
