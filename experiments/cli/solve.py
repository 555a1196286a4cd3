"""The command `gossip solve`, which finds the optimal policy of a network or a model, and prints its cost.

The flags and the network choose one of four methods, each with a report of its own: the exact solver, the
same under limits on the action rates, the solver over beliefs for limited feedback, or with --approximate the
planner and a lower bound.
"""

import math
from collections.abc import Callable
from contextlib import nullcontext
from functools import partial
from pathlib import Path
from typing import Annotated, Any

import typer

from experiments.cli.options import ChosenNetwork, Json, pairs_in
from experiments.cli.output import (
    heading,
    json_heading,
    print_facts,
    print_json,
    print_table,
    require_network,
    require_picture,
    require_unshared,
    tell,
    write_picture,
)
from experiments.files.literals import parse_value

SHOWN_AGES = 11  # The rows and columns of a table of thresholds. More would not fit a terminal.


def solve(
    chosen: ChosenNetwork,
    out: Annotated[Path | None, typer.Option(help="Write the policy to this CSV file.")] = None,
    plot: Annotated[Path | None, typer.Option(help="Draw the policy to this PNG, PDF or SVG file.")] = None,
    tol: Annotated[
        float | None,
        typer.Option(
            help="The most that the bounds may be apart. By default 1e-9, or with limited feedback 0.1%."
        ),
    ] = None,
    max_iterations: Annotated[int, typer.Option(help="Give up after this many updates.")] = 100_000,
    approximate: Annotated[
        bool,
        typer.Option("--approximate", help="Give the planner's cost and a proven lower bound, at any size."),
    ] = False,
    transmit_rate: Annotated[
        float | None, typer.Option(help="Limit the share of transmitting slots.")
    ] = None,
    sample_rate: Annotated[float | None, typer.Option(help="Limit the share of sampling slots.")] = None,
    rate: Annotated[
        list[str] | None,
        typer.Option(metavar="ACTION=SHARE", help="Limit one action's share of the slots. Repeatable."),
    ] = None,
    frontier: Annotated[
        Path | None,
        typer.Option(help="Draw age against transmission rate, with the baselines, to this file."),
    ] = None,
    structure: Annotated[
        bool,
        typer.Option(
            "--structure", help="Try every action for a threshold in every variable, and say what holds."
        ),
    ] = False,
    as_json: Json = False,
) -> None:
    """Find the optimal cost, its bounds, and the optimal policy's thresholds."""
    import oracle
    from experiments.cli.compiling import compiling_ahead
    from experiments.files.policy_file import write_policy
    from gossip_env import Network, SharedChannels
    from gossip_env.network.parameters import is_limited, require_full_feedback, with_full_feedback
    from gossip_env.support.atomic import require_writable
    from oracle.law.limits import require_room
    from oracle.scoring.second_core import bound_meanwhile

    network = chosen()
    is_network = isinstance(network, Network)
    if approximate and not (is_network or isinstance(network, SharedChannels)):
        raise ValueError(
            f"--approximate takes only a network or shared channels, and not {type(network).__name__}"
        )
    if frontier:
        require_network(network, "--frontier")
    for flag, value in (("--out", out), ("--plot", plot), ("--rate", rate), ("--structure", structure)):
        if value:
            require_unshared(network, flag)
    has_limits = transmit_rate is not None or sample_rate is not None
    if has_limits and not is_network:
        raise ValueError(
            "--transmit-rate and --sample-rate take only a network. Limit an action of "
            f"{type(network).__name__} by its name, as in --rate ACTION=0.1"
        )
    rates = {name: parse_value(text) for name, text in pairs_in("--rate", rate).items()} or None
    has_limits |= rates is not None
    require_picture(plot)
    require_picture(frontier)
    for flag, path in (("--out", out), ("--frontier", frontier)):
        if path and is_network:
            require_full_feedback(network, flag)
    if approximate and (has_limits or frontier):
        raise ValueError(
            "--approximate cannot go with rate limits or --frontier, which need the exact solver"
        )
    if structure and (approximate or has_limits):
        raise ValueError(
            "--structure cannot go with --approximate or rate limits: it needs the exact Q-values"
        )
    if structure and is_network:
        require_full_feedback(network, "--structure")
    if out and is_network and (approximate or network.receivers > 2):
        require_room(network, 64)  # Bytes for each state, as the file lists them all.
    if out and has_limits:
        raise ValueError(
            "--out holds one action for each state, and under a rate limit the best policy is random"
        )
    if out:
        require_writable(out)
    best: Any
    report: Callable[[Any, bool], None]
    if approximate and not is_network:
        best = oracle.plan(network)
        report = partial(_report_approximate, oracle.lower_bound(network))
    elif approximate:
        with bound_meanwhile(with_full_feedback(network)) as proven:
            best = oracle.plan(network)
            bound = proven()
        report = partial(_report_approximate, oracle.lower_bound(network) if is_limited(network) else bound)
    elif has_limits:
        best = oracle.solve_constrained(network, transmit_rate, sample_rate, rates=rates)
        report = _report_constrained
    elif is_limited(network):
        best = oracle.solve(network, tol, max_iterations)
        report = _report_over_beliefs
    else:
        with compiling_ahead() if is_network else nullcontext():
            best = oracle.solve(network, tol, max_iterations)
        report = partial(_report_exact, oracle.find_structure(network) if structure else None)
    if out:
        write_policy(out, network, best)
        tell(f"wrote {out}")
    if plot:
        from experiments.figures.network import plot_network
        from experiments.figures.policy import plot_policy_slices

        has_slices = not is_network or (network.receivers <= 2 and not is_limited(network))
        write_picture(plot, (plot_policy_slices if has_slices else plot_network)(network, best))
    if frontier:
        from agents.registry import BASELINES, agent_class
        from experiments.figures.frontier import plot_frontier

        policies = {
            "Best within the limits" if has_limits else "optimal": best,
            **{name: agent_class(name)(network) for name in BASELINES},
        }
        write_picture(frontier, plot_frontier(network, policies, sample_rate=sample_rate))
    report(best, as_json)


def _report_approximate(bound: float, best: Any, as_json: bool) -> None:
    """Print a plan's cost beside the lower bound. Raises if the cost is clearly below the bound."""
    from experiments.cli.scores import gap_text
    from oracle.errors import NotConverged
    from oracle.scoring.bracket import gap_to_bound, under_the_bound

    if fault := under_the_bound(best.interval, bound):
        raise NotConverged(f"for the plan, {fault}", (bound, math.inf))
    gap = gap_to_bound(best.average_cost, bound)
    if as_json:
        print_json(
            {
                **json_heading(best.network),
                "method": "exact" if best._has_exact_cost else "simulated",
                "average_cost": best.average_cost,
                "best_known_cost": best.average_cost,
                "interval": best.interval,
                "lower_bound": bound,
                "gap_at_most": gap,
                "notes": best.notes,
            }
        )
        return
    method = "exact" if best._has_exact_cost else f"simulated; 95% interval {_between(best.interval, 4)}"
    print_facts(
        {
            **heading(best.network),
            "planner's cost": f"{_cost(best.average_cost, 4)} ({method})",
            "lower bound": f"{_cost(bound, 4)} (proven)",
            "its true gap": f"at most {gap_text(gap, 2)}",
        }
    )


def _report_constrained(best: Any, as_json: bool) -> None:
    """Print the best policy within rate limits. A limit's price is its Lagrange multiplier."""
    is_by_name = isinstance(best.prices, dict)  # Otherwise the limits are on transmitting and on sampling.
    if as_json:
        names = "average_cost", "bounds", "transmit_rate", "sample_rate", "cap_mass", "rates"
        prices = best.prices if is_by_name else best.prices._asdict()
        print_json(
            {**json_heading(best.network), **{name: getattr(best, name) for name in names}, "prices": prices}
        )
        return
    facts = {
        **heading(best.network),
        "least cost": f"{_cost(best.average_cost, 9)} within the limits",
    }
    use = "in {:.6f} of the slots, at a price of {:.6f}"
    if is_by_name:
        shares = {"transmit": best.transmit_rate, "sample": best.sample_rate, **best.rates}
        facts |= {f"action {name}": use.format(shares[name], price) for name, price in best.prices.items()}
    else:
        facts["transmitting"] = use.format(best.transmit_rate, best.prices.transmit)
        if best.network.samples:
            facts["sampling"] = use.format(best.sample_rate, best.prices.sample)
    facts["time at the cap"] = f"{best.cap_mass:.2g}"
    print_facts(facts)


def _report_over_beliefs(best: Any, as_json: bool) -> None:
    if as_json:
        names = "network", "average_cost", "bounds", "iterations", "cap_mass"
        print_json({name: getattr(best, name) for name in names})
        return
    print_facts(
        {
            **heading(best.network),
            "optimal cost": f"{_cost(best.average_cost, 4)} (over beliefs, without the cap)",
            "bounds": f"{_between(best.bounds, 6)}, after {best.iterations:,} rounds",
            "time at the cap": f"{best.cap_mass:.2g} (simulated)",
        }
    )


def _report_exact(found: Any, best: Any, as_json: bool) -> None:
    """Print the optimal cost, the thresholds of a pair of receivers, and any structure that was `found`."""
    import oracle
    from experiments.cli.structure import print_structure, structure_json
    from gossip_env import Network
    from oracle.chains.shared_process import scored_process

    network = best.network
    is_network = isinstance(network, Network)
    states = network.state_count if is_network else scored_process(network).state_count()
    tables = oracle.thresholds(network, best) if is_network and network.receivers == 2 else None
    try:
        cap_mass = best.cap_mass
    except (oracle.TooLarge, oracle.NotConverged):  # The policy's chain may take more than solving does.
        cap_mass = math.nan
    if as_json:
        fields = {name: getattr(best, name) for name in ("average_cost", "bounds", "iterations")}
        facts = {"cap_mass": cap_mass, "states": states, "thresholds": tables}
        if found:
            facts["structure"] = structure_json(network, found)
        print_json(json_heading(network) | fields | facts)
        return
    print_facts(
        {
            **heading(network),
            "states": f"{states:,}",
            "optimal cost": _cost(best.average_cost, 9),
            "bounds": f"{_between(best.bounds, 12)}, after {best.iterations:,} iterations",
            "time at the cap": "unknown" if math.isnan(cap_mass) else f"{cap_mass:.2g}",
        }
    )
    if tables is not None:
        if network.samples:
            _print_thresholds("Sample when v_tx >= this (-: never)", "v_1 \\ v_2", tables.sample)
        rule = f"transmit when v_1 - v_2 {'<' if tables.direction < 0 else '>='} this (-: infinite)"
        _print_thresholds(
            f"{'Otherwise, with' if network.samples else 'With'} v_1 >= v_2, {rule}",
            "v_tx \\ v_2",
            tables.transmit,
        )
    if found:
        print_structure(network, found)


def _print_thresholds(title: str, corner: str, table: Any) -> None:
    """Print the top left of a table. `corner` names its rows and columns. Rows of only NaN are left out."""
    shown = table[:SHOWN_AGES, :SHOWN_AGES].tolist()
    cells = [[f"{value:.0f}".replace("inf", "-").replace("nan", "") for value in row] for row in shown]
    rows = [[str(index), *row] for index, row in enumerate(cells) if any(row)]
    print_table(title, [[corner, *map(str, range(len(shown)))], *rows])


def _cost(cost: float, places: int) -> str:
    from oracle.law.units import cost_text

    return cost_text(cost, places)


def _between(costs: tuple[float, float], places: int) -> str:
    return " to ".join(_cost(cost, places) for cost in costs)
