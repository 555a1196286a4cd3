"""`gossip benchmark` and `gossip compare`."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from experiments.cli.options import Json
from experiments.cli.output import print_json, tell

if TYPE_CHECKING:
    from experiments.benchmark.results import Results

RUN_FAILED = 1
PUBLISHED = "full, family, networks, large, unequal"


def benchmark(
    suite: Annotated[
        str, typer.Argument(help=f"A suite's TOML file, or a built-in one: default, {PUBLISHED}.")
    ] = "default",
    out: Annotated[Path | None, typer.Option(help="The result folder. By default results/SUITE.")] = None,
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
    """Run agents x scenarios x seeds against the optimum. Started again, it goes on where it stopped."""
    from experiments.benchmark.runner import run_benchmark

    out = out or Path("results", Path(suite).stem)
    results = run_benchmark(
        suite,
        out,
        workers=workers,
        scheduler=scheduler,
        timeout=timeout,
        rerun=rerun or (),
        keep_agents=keep_agents,
    )
    _show(results, out, as_json)
    if failed := len(results._failed):
        tell(f"error: {failed} of {failed + len(results._runs)} runs failed; see {out / 'runs'}/*.failed.txt")
        raise typer.Exit(RUN_FAILED)


def compare(
    folders: Annotated[list[Path] | None, typer.Argument(metavar="DIR...", help="Result folders.")] = None,
    published: Annotated[
        list[str] | None,
        typer.Option(metavar="SUITE", help=f"Add our published results: {PUBLISHED}. Repeatable."),
    ] = None,
    out: Annotated[Path, typer.Option(help="The folder for the tables and curves.")] = Path(
        "results/comparison"
    ),
    as_json: Json = False,
) -> None:
    """Put result folders beside each other and our published results, on equal networks at equal steps."""
    from experiments.benchmark.compare import compare_results

    _show(compare_results(*folders or (), published=published or (), out=out), out, as_json)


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
    tell(f"wrote results.csv{', summary.md, summary.tex and curves.png' * bool(results.summary)} to {out}")
