"""The commands `gossip benchmark`, which runs a suite, and `gossip compare`, which merges result folders."""

import hashlib
import json
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.options import ChosenNetwork, Json
from experiments.cli.output import print_json, tell
from experiments.shipped import SUITES, built_in_suites, published_suites

if TYPE_CHECKING:
    from experiments.benchmark.reports.results import Results
    from experiments.benchmark.suite import Scenario, Suite

RUN_FAILED = 1  # The exit status if any run failed.
LONGEST_CHANGES = 60  # Characters. Beyond this, a changed network's name lists the fields without values.
BUILT_IN = ", ".join(built_in_suites())
PUBLISHED = ", ".join(published_suites())


def benchmark(
    chosen: ChosenNetwork,
    suite: Annotated[
        str, typer.Argument(help=f"A suite's TOML file, or a built-in one: {BUILT_IN}.")
    ] = "default",
    out: Annotated[
        Path | None,
        typer.Option(
            help="The result folder. By default results/SUITE, with an ending if flags change the suite."
        ),
    ] = None,
    steps: Annotated[int | None, typer.Option(help="The slots that each learner trains for.")] = None,
    seeds: Annotated[int | None, typer.Option(help="The number of runs of each learner.")] = None,
    agents: Annotated[
        list[str] | None,
        typer.Option(metavar="NAME,NAME", help="Run these in place of the suite's: ours, or module:factory."),
    ] = None,
    workers: Annotated[
        int | None, typer.Option(min=1, max=1_024, help="Local processes. By default one per core.")
    ] = None,
    scheduler: Annotated[
        str | None, typer.Option(metavar="tcp://HOST:PORT", help="Run on this Dask cluster.")
    ] = None,
    timeout: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="Stop a run that takes longer. It counts as failed."),
    ] = None,
    rerun: Annotated[
        list[str] | None,
        typer.Option(metavar="AGENT", help="Run this agent again, and keep the others. Repeatable."),
    ] = None,
    keep_agents: Annotated[bool, typer.Option("--keep-agents", help="Keep the trained agents.")] = False,
    as_json: Json = False,
) -> None:
    """Run agents x scenarios x seeds against the optimum. Started again, it goes on where it stopped.

    --scenario NAME,NAME, --config or --model NAME,NAME replaces the suite's networks and models. Other
    network flags change each network, and --set each model of --model.
    """
    from experiments.agent_fit import fits
    from experiments.benchmark.runner import run_suite
    from experiments.benchmark.suite_toml import changed_suite, find_suite, read_suite

    plan = read_suite(find_suite(suite))
    name = Path(suite).stem
    labels = _between_commas(agents)
    counts = {key: count for key, count in (("steps", steps), ("seeds", seeds)) if count is not None}
    if labels or counts or chosen != ChosenNetwork({}):
        scenarios = _chosen_scenarios(chosen, plan)
        if chosen.model is not None and not labels and find_suite(suite) == SUITES / "default.toml":
            models = scenarios.values()
            labels = [one.label for one in plan.entrants if all(fits(one.agent, model) for model in models)]
            tell(f"note: of the default agents, these take a model: {', '.join(labels)}")
        plan = changed_suite(plan, labels, counts, scenarios)
        name += "-" + hashlib.sha256(json.dumps(plan.description()).encode()).hexdigest()[:6]
    out = out or Path("results", name)
    results = run_suite(plan, out, workers, scheduler, timeout, rerun or (), keep_agents)
    _show(results, out, as_json)
    if failed := len(results._failed):
        tell(f"error: {failed} of {failed + len(results._runs)} runs failed; see {out / 'runs'}/*.failed.txt")
        raise typer.Exit(RUN_FAILED)


def _chosen_scenarios(chosen: ChosenNetwork, suite: "Suite") -> dict[str, "Scenario"]:
    """The networks and models to run on, by name. A changed one's name says how, so no table mistakes it."""
    from experiments.files.model_toml import recorded_model

    changes = {**chosen.flags, **chosen.pairs}
    scenario = changes.pop("scenario", None) if chosen.flags else None
    config = changes.pop("config", None) if chosen.flags else None
    if chosen.model is not None:
        names = _between_commas([chosen.model])
        networks = {name: recorded_model(name, chosen.changes(), Path(), suite.folders) for name in names}
    elif scenario:
        names = _between_commas([scenario])
        networks = {name: replace(chosen, flags={**chosen.flags, "scenario": name})() for name in names}
    elif config:
        networks = {config.stem: chosen()}
    elif changes and suite.models:
        raise ValueError(
            f"flags cannot change the suite's model {next(iter(suite.models))}: edit its table, or give "
            "--model with --set"
        )
    else:
        networks = suite.scenarios | {name: chosen(network) for name, network in suite.networks.items()}
    told = ", ".join(f"{key}={value}" for key, value in changes.items())
    if len(told) > LONGEST_CHANGES or not told.isprintable():
        told = f"other {', '.join(changes)}"
    ending = f" with {told}" if changes else ""
    return {name + ending: network for name, network in networks.items()}


def compare(
    folders: Annotated[list[Path] | None, typer.Argument(metavar="DIR...", help="Result folders.")] = None,
    published: Annotated[
        list[str] | None,
        typer.Option(metavar="SUITE", help=f"Add our published results: {PUBLISHED}. Repeatable."),
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder for the tables and curves.")] = Path(
        "results/comparison"
    ),
    agents: Annotated[
        list[str] | None, typer.Option(metavar="NAME,NAME", help="Show only these agents, yours included.")
    ] = None,
    as_json: Json = False,
) -> None:
    """Put result folders beside each other and our published results, on equal networks at equal steps."""
    from experiments.benchmark.compare import compare_results

    results = compare_results(
        *folders or (), published=published or (), out=out, agents=_between_commas(agents)
    )
    _show(results, out, as_json)


def _between_commas(values: list[str] | None) -> list[str]:
    """The names in all of a flag's values."""
    return [name.strip() for value in values or () for name in value.split(",")]


def _show(results: "Results", out: Path, as_json: bool) -> None:
    if as_json:
        print_json(
            {
                "out": str(out),
                "summaries": results.summary,
                "failures": results.failures,
                "left_out": results.left_out,
                "rebased": results.rebased,
            }
        )
    else:
        print(results)
    written = ["results.csv"]
    if results.summary:
        written += ["summary.md", "summary.tex", "curves.png"]
    if (out / "ladder.png").exists():
        written.append("ladder.png")
    tell(f"wrote {', '.join(written)} to {out}")
