"""The commands `gossip reproduce`, for the paper's figures and claims, and `gossip sweep`."""

import textwrap
from pathlib import Path
from typing import Annotated

import typer

from experiments.cli.options import ChosenNetwork, Json, Seed, parse_field
from experiments.cli.output import describe, json_heading, print_json, print_table, require_network, tell

CLAIM_FAILED = 1  # The exit status if one of the paper's claims fails.
TITLE_WIDTH = 100  # The characters in a line of a table's title.
Learn = Annotated[
    bool, typer.Option("--threshold-pg", help="Also train ThresholdPG at each point of a sweep.")
]
Steps = Annotated[int, typer.Option(min=1, help="The slots that ThresholdPG learns from at each point.")]


def reproduce(
    chosen: ChosenNetwork,
    out: Annotated[Path, typer.Option(help="The folder for the figures, their data and claims.md.")] = Path(
        "results/paper"
    ),
    threshold_pg: Learn = False,
    steps: Steps = 100_000,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Draw the paper's figures and check each of its claims, for a two-receiver network."""
    from experiments import paper
    from gossip_env.network.parameters import require_full_feedback
    from gossip_env.support.atomic import require_writable
    from gossip_env.support.progress import progress_bars

    network = chosen()
    require_network(network, "reproduce")
    require_full_feedback(network, "reproduce")
    if network.receivers != 2:
        raise ValueError(f"the paper's figures are for two receivers, got receivers={network.receivers}")
    require_writable(out, folder=True)
    with progress_bars() as bars:
        bar = bars.add_task("reproduce", total=paper.STAGES, completed=-1, status="")
        claims = paper.reproduce(
            network,
            out,
            steps if threshold_pg else None,
            seed,
            lambda stage: bars.update(bar, advance=1, status=stage),
        )
        bars.update(bar, completed=paper.STAGES, status="")
    if as_json:
        print_json({"network": network, "out": str(out), "claims": claims})
    else:
        rows = [[claim.name, claim.statement, claim.verdict] for claim in claims.values()]
        print_table(describe(network), [["claim", "statement", "result"], *rows], text_columns=3)
    tell(f"wrote the figures, their data and claims.md to {out}")
    if any(claim.status == "fails" for claim in claims.values()):
        raise typer.Exit(CLAIM_FAILED)


def sweep(
    chosen: ChosenNetwork,
    field: Annotated[
        str, typer.Argument(help="The field to vary: alpha, p, p_v, c_tx, c_s, v_max, ..., or a model's.")
    ],
    values: Annotated[list[str], typer.Argument(help="Its values, separated by spaces.")],
    out: Annotated[Path, typer.Option(help="The folder for the figure and its data.")] = Path(
        "results/sweeps"
    ),
    threshold_pg: Learn = False,
    steps: Steps = 100_000,
    seed: Seed = 0,
    as_json: Json = False,
) -> None:
    """Compute the costs of the optimum and the baselines as one field varies: exactly, or else simulated."""
    from experiments import paper
    from experiments.files.model_choice import Typed
    from experiments.sweep_tables import sweep_tables, write_sweep
    from experiments.sweeps import running
    from gossip_env import Network
    from gossip_env.support.atomic import require_writable

    network = chosen()
    field = field.replace("-", "_")
    require_writable(out, folder=True)
    if len(values) == 1 and "," in values[0]:
        tell(f"note: {values[0]} is one value, with several numbers: separate values by spaces")
    parsed = [parse_field(field, text) if isinstance(network, Network) else Typed(text) for text in values]
    policies = running.default_policies(network, threshold_pg)
    points = running.sweep(network, field, parsed, policies, steps=steps, seed=seed)
    paper.write_sweep_files(out, points)
    write_sweep(out / f"sweep-{field}.tex", points)
    if as_json:
        print_json({**json_heading(network), "out": str(out), "points": points})
    else:
        for table in sweep_tables(points):
            print_table(textwrap.fill(table.title, TITLE_WIDTH), list(zip(*table.rows, strict=True)))
    for note in dict.fromkeys(note for point in points for note in point.notes):
        tell(f"note: {note}")
    tell(f"wrote sweep-{field}.png, .pdf, .csv and .tex to {out}")
