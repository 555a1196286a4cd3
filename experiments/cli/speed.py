"""The command `gossip speed`, which prints a table of timings beside other programs'."""

from typing import Annotated

import typer

from experiments.cli.options import Json
from experiments.cli.output import print_json, print_table, tell

DISAGREED = 1  # The exit status if our answer differs from a peer's.


def speed(
    parts: Annotated[
        list[str] | None,
        typer.Argument(
            help="Any of: solve, scale, evaluate, env, learn, start, networks, reach, models, channels. "
            "By default all."
        ),
    ] = None,
    repeats: Annotated[int, typer.Option(min=1, help="Interleaved repeats of each measurement.")] = 5,
    as_json: Json = False,
) -> None:
    """Measure speed and memory beside other solvers and simulators, and check that the answers agree."""
    from experiments.speed.measurements import PARTS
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
        print_table(hardware(), [["work", "peer", "ours", "peer's", "result"], *rows], text_columns=2)
    if wrong := [result for result in results if result.agrees is False]:
        tell(f"error: the answers differ in: {wrong[0].work}, beside {wrong[0].peer}")
        raise typer.Exit(DISAGREED)
