"""Diagnose a policy: where it breaks the optimal threshold structure, and where it loses the most.

The regret of action a in state s is Q(s, a) − min Q(s, ·), with the optimal Q. Weighted by the policy's
long-run shares of time, the regrets add up to its average cost minus the optimal one (the performance
difference lemma).
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from gossip_env import Model, Network
from gossip_env.models.definition import checked_model
from gossip_env.network.names import default_names
from gossip_env.network.parameters import require_full_feedback
from gossip_env.network.text import action_name, state_text
from gossip_env.support.arguments import whole
from gossip_env.support.arrays import IntArray
from oracle.exact.rvi import remembered_solution
from oracle.law.states import all_states
from oracle.scoring.game import game_notes
from oracle.scoring.policies.actor import Actor
from oracle.scoring.policies.adapting import admit
from oracle.scoring.policies.forms import Policy
from oracle.scoring.tabulation import tabulate
from oracle.structure.lines import Lines
from oracle.structure.threshold_tables import switches_along_difference

TIED_REGRET = 1e-8  # As a share of `cost_unit`. Less than this is the solver's own error.


@dataclass(frozen=True)
class CostlyState:
    """A state in which the policy loses.

    Attributes:
        action: The action that loses the most there.
        share: The long-run share of time in the state.
        regret: What the state adds to the average cost: its share times the mean regret there.
    """

    state: tuple[int, ...]
    action: int
    best_action: int
    share: float
    regret: float


@dataclass(frozen=True, eq=False, repr=False)
class Diagnosis:
    """What `diagnose` returns.

    Attributes:
        breaks: For each structural result that applies to the network, the states (n, 1 + N) in which the
            policy's likeliest action breaks it. Empty for a policy with a memory.
            "sampling_threshold": it does not sample, though it does when v_tx is one lower.
            "serve_older": it serves a receiver that is not the oldest.
            "difference_threshold": it switches between idling and transmitting in the wrong direction
            as the receivers' age difference grows, against the paper's Theorem 2.
        costliest: The states that add the most regret, worst first.
        total_regret: The sum over all states, which is the policy's average cost minus the optimal one.
        wrappers: The names of the wrappers through which the policy was scored.
        names: The receivers' names.
        actions: For a `Model` that is no network, its actions' names. It has no `breaks` and no `names`.
    """

    breaks: dict[str, IntArray]
    costliest: tuple[CostlyState, ...]
    total_regret: float
    wrappers: tuple[str, ...] = ()
    names: tuple[str, ...] = ()
    actions: tuple[str, ...] = ()

    def __repr__(self) -> str:
        breaks = ", ".join(
            f"{name} in {len(states):,} states" for name, states in self.breaks.items() if len(states)
        )
        lines = [f"Diagnosis(total_regret={self.total_regret:.4g}, breaks: {breaks or 'none'})"]
        for one in self.costliest[:3]:
            names = self.names or default_names(len(one.state) - 1)
            taken, best = (
                self.actions[action] if self.actions else action_name(action, names)
                for action in (one.action, one.best_action)
            )
            lines.append(
                f"  regret {one.regret:.3g} in {state_text(one.state)}: {taken}, where it is best to {best}"
            )
        if self.wrappers:
            lines.append(f"  wrappers={self.wrappers}")
        return "\n".join(lines)


def diagnose(
    network: Network | Model, policy: Policy, top: int = 10, *, deterministic: bool = True, env: Any = None
) -> Diagnosis:
    """Explain a policy's gap. It lists `top` states. The other arguments are those of `evaluate`."""
    if isinstance(network, Network):
        require_full_feedback(network, "diagnose", "use oracle.simulate")
    return diagnosis_of(admit(checked_model(network), policy, deterministic, env), whole("top", top))


def diagnosis_of(actor: Actor, top: int = 10) -> Diagnosis:
    """`diagnose`, for a policy that has already been adapted to its network and wrappers."""
    network = actor.network
    table = tabulate(actor)
    run = actor.process.long_run(table)
    best = remembered_solution(network)
    q = best.q(run.states)
    regrets = np.take_along_axis(q - q.min(axis=1, keepdims=True), run.actions, 1)
    losses = run.share[:, None] * run.weights * regrets
    # `run` has a row for each state and memory, so the rows of one state are added up.
    _, first, state_of = np.unique(
        actor.process.positions_of(run.states), return_index=True, return_inverse=True
    )
    states = run.states[first]
    share = np.bincount(state_of, run.share)
    lost = np.zeros((len(first), q.shape[1]))
    np.add.at(lost, (state_of[:, None], run.actions), losses)
    regret = lost.sum(axis=1)
    costliest = tuple(
        CostlyState(
            state=tuple(states[i].tolist()),
            action=int(lost[i].argmax()),
            best_action=int(best.policy(states[i])[0]),
            share=float(share[i]),
            regret=float(regret[i]),
        )
        for i in np.argsort(-regret, kind="stable")[:top]
        if regret[i] > TIED_REGRET * actor.process.cost_unit() * share[i]
    )
    total_regret = float(regret.sum())
    cost = best.average_cost + total_regret
    game_notes(actor, (cost, cost))  # For its warnings.
    if not isinstance(network, Network):
        return Diagnosis({}, costliest, total_regret, actor.stack.wrappers, actions=actor.process.actions)
    breaks = {} if actor.memory_size > 1 else _breaks(network, table.likeliest())
    return Diagnosis(breaks, costliest, total_regret, actor.stack.wrappers, network.names)


def _breaks(network: Network, actions: IntArray) -> dict[str, IntArray]:
    """`Diagnosis.breaks`, for a policy's action in each state of `all_states`."""
    states = all_states(network)
    samples = actions == network.receivers + 1
    breaks = {}
    if network.samples:
        _, stops = Lines(states, 0).switches(samples, ~samples)
        breaks["sampling_threshold"] = states[stops]
    if network.symmetric and network.receivers > 1:
        serving = np.flatnonzero((actions > 0) & ~samples)
        serves_fresher = states[serving, actions[serving]] < states[serving].max(axis=1)
        breaks["serve_older"] = states[serving[serves_fresher]]
    if network.symmetric and network.receivers == 2:
        allowed = np.sign(network.delivery[0] - network.links[0, 1])
        walks = [switches_along_difference(states, actions, older) for older in (1, 2)]
        wrong = np.concatenate([at[(switches != 0) & (switches != allowed)] for at, switches in walks])
        breaks["difference_threshold"] = states[np.sort(wrong)]
    return breaks
