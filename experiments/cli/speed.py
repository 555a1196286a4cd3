"""`gossip speed`."""

from typing import Annotated

import typer

from experiments.cli.options import Json
from experiments.cli.output import print_json, print_table, tell

DISAGREED = 1


def speed(
    parts: Annotated[
        list[str] | None,
        typer.Argument(
            help="Any of: solve, scale, evaluate, env, learn, start, networks, reach. By default all."
        ),
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, help="Interleaved repeats of each measurement.")] = 5,
    as_json: Json = False,
) -> None:
    """Measure speed and memory beside other solvers and simulators, and check that the answers agree."""
    from experiments.speed.parts import PARTS
    from experiments.speed.timing import hardware
    from gossip_env.support.arguments import one_of

    results = []
    for part in [one_of("part", name, PARTS) for name in parts or PARTS]:
        tell(f"measuring {part}")
        results += PARTS[part](repeats)
    if as_json:
        print_json({"hardware": hardware(), "results": results})
    else:
        rows = [[r.work, r.peer, r.ours, r.theirs, r.outcome] for r in results]
        print_table(hardware(), [["work", "peer", "ours", "peer's", "result"], *rows], 2)
    for wrong in (result for result in results if result.agrees is False):
        tell(f"error: the answers differ in: {wrong.work}, beside {wrong.peer}")
        raise typer.Exit(DISAGREED)
