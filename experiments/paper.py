"""Reproduce the paper's figures, and check its claims, for one two-receiver network.

p is the chance that a transmission arrives, and p_v that gossip does. With m the smaller of the two ages and
d their difference, g(d) = Q(transmit to the older) − Q(idle). How g varies with d depends on the *regime*:
whether p_v is below, at or above p.
"""

from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import oracle
from experiments.figures.policy import (
    LAYERS,
    SLICES,
    default_slices,
    plot_policy_3d,
    plot_policy_slices,
    visible_policy,
)
from experiments.figures.regimes import plot_regimes
from experiments.figures.style import save_figure
from experiments.figures.sweeps import plot_sweep
from experiments.files.escaping import markdown, write_csv
from experiments.sweep_tables import write_sweep
from experiments.sweeps.points import SweepPoint
from experiments.sweeps.running import default_policies, naming_cap_warnings, sweep
from gossip_env import Network
from gossip_env.network.parameters import with_fields
from gossip_env.support.atomic import write_text

Rows = list[dict[str, Any]]
COST_FACTORS = (0, 0.5, 1, 1.5, 2, 3, 4, 5)  # The multiples of an action's cost that a sweep tries.
STAGES = 6  # The most times that `reproduce` calls `announce`.
REGIME_AGES = 4  # The values of m in each panel of the regimes' figure.
REGIME_DIFFERENCES = 8  # The highest d there.


def sweep_values(network: Network) -> dict[str, list[float]]:
    """Where each of the paper's four sweeps is computed. Costs go up to five times the network's own."""
    values = {
        "p": [tenths / 10 for tenths in range(3, 11)],
        "p_v": [tenths / 10 for tenths in range(11)],
        "c_tx": [factor * (network.c_tx or 1) for factor in COST_FACTORS],
        "c_s": [factor * (network.c_s or 1) for factor in COST_FACTORS],
    }
    return {field: own for field, own in values.items() if field != "c_s" or network.samples}


def regime_rows(network: Network) -> Rows:
    """g(d) at v_tx = 0, for symmetric links on each side of p_v = p. p is the network's, within 0.1–0.6."""
    p = float(np.clip(network.delivery.mean(), 0.1, 0.6))
    rows = []
    for sign, p_v in (("<", p / 2), ("=", p), (">", p + 0.35)):
        with naming_cap_warnings(f"with p={p:.3g} and p_v={p_v:.3g}"):
            best = oracle.solve(with_fields(network, {"p": p, "p_v": p_v, "topology": "complete"}))
        # Show the smaller ages around the first at which transmitting wins when d = 0.
        ages = np.arange(network.v_max + 1)
        level = best.q(np.column_stack([0 * ages, ages, ages]))
        turning = int(np.argmax(level[:, 1] < level[:, 0]))
        first = max(turning - (REGIME_AGES - 2 if sign == "<" else 1), 0)
        for m in range(first, min(first + REGIME_AGES, network.v_max + 1)):
            for d in range(min(REGIME_DIFFERENCES, network.v_max - m) + 1):
                idle, transmit = best.q([0, m + d, m])[0, :2].tolist()
                where = {"regime": f"p_v {sign} p", "p": p, "p_v": p_v, "smaller_age": m, "difference": d}
                rows.append({**where, "g": transmit - idle})
    return rows


def write_figure(stem: Path, figure: Figure, rows: Rows) -> None:
    """A figure as PNG and PDF, and its data as CSV."""
    save_figure(figure, f"{stem}.png", f"{stem}.pdf")
    write_csv(f"{stem}.csv", list(rows[0]), rows)


def write_sweep_files(folder: Path, points: list[SweepPoint]) -> None:
    """Write a sweep's data and figure as `sweep-FIELD.*`."""
    stem = folder / f"sweep-{points[0].field}"
    write_sweep(f"{stem}.csv", points)
    save_figure(plot_sweep(points), f"{stem}.png", f"{stem}.pdf")


def reproduce(
    network: Network, folder: Path, steps: int | None, seed: int, announce: Callable[[str], None]
) -> dict[str, oracle.Claim]:
    """Write every figure with its data, and `claims.md`, into the folder. Return the claims by name.

    Args:
        steps, seed: For ThresholdPG, which joins the sweeps unless `steps` is None.
        announce: Called with the name of each stage as it begins.
    """
    announce("policy and claims")
    best = oracle.solve(network)
    claims = oracle.check_claims(best)
    lines = [
        f"| {claim.name} | {markdown(claim.statement)} | {markdown(claim.verdict)} |"
        for claim in claims.values()
    ]
    write_text(
        folder / "claims.md",
        "\n".join([f"`{network}`", "", "| claim | statement | result |", "|---|---|---|", *lines, ""]),
    )

    states, actions, _ = visible_policy(network, best, None)
    rows = [
        dict(zip([*network.variables, "action"], row, strict=True))
        for row in np.column_stack([states, actions]).tolist()
    ]
    for name, plot, count in (
        ("policy-3d", plot_policy_3d, LAYERS),
        ("policy-slices", plot_policy_slices, SLICES),
    ):
        shown = default_slices(states, actions, count)
        write_figure(folder / name, plot(network, best), [row for row in rows if row["v_tx"] in shown])

    policies = default_policies(network, steps is not None)
    announce("the three regimes")
    regimes = regime_rows(network)
    write_figure(folder / "regimes", plot_regimes(regimes), regimes)
    for field, values in sweep_values(network).items():
        announce(f"sweep over {field}")
        write_sweep_files(folder, sweep(network, field, values, policies, steps=steps or 0, seed=seed))
    return claims
