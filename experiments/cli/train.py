"""The command `gossip train`, which trains one built-in learner, saves it and scores it."""

import signal
import time
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from threading import Event
from typing import Annotated, Any

import typer

from experiments.cli.options import ChosenNetwork, Json, Seed
from experiments.cli.output import (
    INTERRUPTED,
    heading,
    json_heading,
    print_json,
    require_picture,
    require_unshared,
    tell,
    write_picture,
)

SCORING_SHARE = 0.15  # The share of the time that goes to scoring, for the gap in the progress bar.
LONGEST_WAIT = 30  # The most seconds from the start of one such score to the next, however slow they are.


def train(
    chosen: ChosenNetwork,
    agent: Annotated[
        str,
        typer.Argument(
            help="threshold-pg, softmax-pg, q-learning, ppo, gnn-ppo, shared-ppo, frames-ppo, "
            "recurrent-ppo, belief-ppo, dqn or plug-in."
        ),
    ],
    steps: Annotated[int, typer.Option(min=1, help="The slots to learn from, over all lanes.")] = 100_000,
    seed: Seed = 0,
    lanes: Annotated[int, typer.Option(min=1, help="Parallel copies of the environment.")] = 8,
    out: Annotated[
        Path | None, typer.Option(help="Where to save the agent. By default a new AGENT.npz.")
    ] = None,
    plot: Annotated[
        Path | None,
        typer.Option(help="Draw its policy: for a pair its thresholds, and on a graph whom it serves."),
    ] = None,
    as_json: Json = False,
) -> None:
    """Train an agent, show its gap as it learns, and save it. Ctrl-C saves what it has learned."""
    from agents.registry import LEARNERS, agent_class, check_settings, setting_names, stands_for_plug_in
    from experiments.agent_fit import require_fit
    from experiments.benchmark.running.run import SCORING_SEED
    from experiments.cli.scores import print_score, score_fields
    from gossip_env.support.arguments import one_of
    from gossip_env.support.atomic import require_writable
    from oracle.chains.shared_process import scored_process
    from oracle.scoring.best import best_score
    from oracle.scoring.counting import Effort
    from oracle.scoring.policies.adapting import admit

    chosen, changes = chosen.apart_from_settings(setting_names(one_of("learner", agent, LEARNERS)))
    network = chosen()
    require_fit([agent], network)
    if plot:
        require_unshared(network, "--plot")
    check_settings(agent, changes)
    out = out or _unused_path(agent)
    require_writable(out)
    require_picture(plot)
    learner = agent_class(agent)(scored_process(network).training_env(lanes), seed=seed, **changes)
    with _catching_ctrl_c() as interrupted:
        try:
            _learn(learner, network, steps, interrupted)
        finally:
            if learner.steps:
                learner.save(out)
                tell(f"saved {out} after {learner.steps:,} steps")
    if interrupted.is_set():
        raise typer.Exit(INTERRUPTED)

    if plot:
        write_picture(plot, _picture(network, learner, seed))
    score = best_score(admit(network, learner), effort=Effort(seed=SCORING_SEED + seed))
    if as_json:
        about = {"agent": agent, "seed": seed, "steps": learner.steps, "out": str(out)}
        print_json(score_fields(score) | about | json_heading(network))
    else:
        name = f"{agent} (runs plug-in)" if stands_for_plug_in(agent, network) else agent
        print_score({**heading(network), "policy": f"{name}, greedy, after {learner.steps:,} steps"}, score)


def _picture(network: Any, learner: Any, seed: int) -> Any:
    """A model's policy, a pair's thresholds beside the optimal ones, or on other networks whom it serves."""
    import oracle
    from experiments.figures.network import plot_network
    from experiments.figures.policy import plot_policy_slices
    from experiments.figures.thresholds import plot_thresholds
    from gossip_env import Network
    from gossip_env.network.parameters import is_limited

    if not isinstance(network, Network):
        return plot_policy_slices(network, learner)
    if network.receivers == 2 and not is_limited(network):
        return plot_thresholds(network, {"optimal": oracle.solve(network), learner.name: learner})
    return plot_network(network, learner, seed=seed)


def _unused_path(agent: str) -> Path:
    """AGENT.npz, or if that exists AGENT-2.npz, and so on."""
    paths = (Path(f"{agent}-{number}.npz" if number > 1 else f"{agent}.npz") for number in count(1))
    return next(path for path in paths if not path.exists())


def _learn(learner: Any, network: Any, steps: int, interrupted: Event) -> None:
    """Train with a progress bar, which on a terminal shows the gap. Stop early once `interrupted` is set."""
    from experiments.cli.scores import brief_gap
    from gossip_env.support.progress import progress_bars
    from oracle.scoring.best import best_score
    from oracle.scoring.counting import Effort
    from oracle.scoring.policies.adapting import admit

    # A short simulation, where no exact score is possible. Its seed is one that no training can have.
    effort = Effort(steps=6_400, lanes=32, warm_up=200, seed=2**33)
    next_score = 0.0
    with progress_bars() as bars:
        bar = bars.add_task(learner.name, total=steps, status="")

        def show(_: Any) -> bool:
            nonlocal next_score
            started = time.monotonic()
            if bars.console.is_terminal and (started >= next_score or learner.steps >= steps):
                score = best_score(admit(network, learner), on_any_machine=True, effort=effort)
                bars.update(bar, status=brief_gap(score))
                next_score = started + min((time.monotonic() - started) / SCORING_SHARE, LONGEST_WAIT)
            bars.update(bar, completed=min(learner.steps, steps))
            return not interrupted.is_set()

        if not bars.console.is_terminal:
            tell(f"training {learner.name} for {steps:,} steps")
        learner.learn(steps, show)


@contextmanager
def _catching_ctrl_c() -> Iterator[Event]:
    """Yield an event that the first Ctrl-C sets, so that the current update can finish. A second raises."""
    interrupted = Event()

    def on_ctrl_c(*_: Any) -> None:
        interrupted.set()
        signal.signal(signal.SIGINT, signal.default_int_handler)

    before = signal.signal(signal.SIGINT, on_ctrl_c)
    try:
        yield interrupted
    finally:
        signal.signal(signal.SIGINT, before)
