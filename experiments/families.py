"""Generate random test networks, with unequal links, weights and direct chances, on graphs of five shapes.

A network's *family* is its shape, penalty and sampling mode. A seed's remainders choose these, so any 30
seeds in a row hold every family once. All else is drawn at random.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from gossip_env import Network
from gossip_env.support.arrays import BoolArray

SHAPES = ("sparse", "dense", "clustered", "directed", "disconnected")
PENALTIES = ("linear", "square", "deadline")
SAMPLINGS = ("slot", "instant")
CAPS = {3: 20, 4: 14, 5: 10}  # v_max by receivers: as high as exact scores allow in seconds.
HIGH_CAP = 80  # v_max for any other number of receivers.
CLUSTER = 6  # About how many receivers a cluster or a component has.
LEAST_CHANCE = 0.001  # The lowest chance that `wide_network` draws.
DEAREST_ACTION = 1_000  # Its highest action cost, in units of one age at one receiver of weight 1.


def family_of(seed: int) -> tuple[str, str, str]:
    """The shape, the penalty and the sampling."""
    return SHAPES[seed % len(SHAPES)], PENALTIES[seed % len(PENALTIES)], SAMPLINGS[seed % len(SAMPLINGS)]


def random_network(seed: int, receivers: int) -> Network:
    """A random network, which is the same for the same arguments on every machine."""
    rng = np.random.default_rng([seed, receivers])
    shape, penalty, sampling = family_of(seed)
    linked = _graph(shape, receivers, rng)
    chances = rng.uniform(0.05, 0.7, (receivers, receivers))
    if shape != "directed":
        chances = np.triu(chances) + np.triu(chances, 1).T
    if shape == "dense":  # Or else any news would reach everyone in two slots.
        chances *= min(4 / receivers, 1)

    costs: Any = penalty
    if penalty == "deadline":
        last_free_age = int(rng.integers(1, 4)) + receivers // 16
        costs = [0] * (1 + last_free_age) + [int(rng.integers(4, 11))]
    return Network(
        alpha=round(rng.uniform(0.15, 0.5 if sampling == "slot" else 0.8), 2),
        p=rng.uniform(0.3, 1, receivers).round(2),
        p_v=(chances * linked).round(3),
        c_tx=round(rng.uniform(0.5, 3), 1),
        c_s=round(rng.uniform(1, 5), 1),
        v_max=CAPS.get(receivers, HIGH_CAP),
        weights=rng.uniform(0.3, 3, receivers).round(1),
        penalty=costs,
        sampling=sampling,
    )


def wide_network(seed: int, receivers: int) -> Network:
    """`random_network`, with a source and links that may be far slower, and actions that may be far dearer.

    Each of these is drawn evenly on a logarithmic scale. Half of the networks keep their direct chances.
    """
    rng = np.random.default_rng([seed, receivers, 1])
    usual = random_network(seed, receivers)

    def between(low: float, high: float) -> float:
        return float(np.exp(rng.uniform(np.log(low), np.log(high))))

    def slowed(chances: Any) -> Any:
        slower = np.maximum(chances * between(LEAST_CHANCE, 1), LEAST_CHANCE)
        return np.where(chances > 0, slower, 0).round(4)

    return replace(
        usual,
        alpha=round(between(LEAST_CHANCE, 0.5), 4),
        p=tuple(slowed(usual.delivery)) if rng.random() < 0.5 else usual.p,
        p_v=slowed(usual.links),
        c_tx=round(between(0.5, DEAREST_ACTION), 1),
        c_s=round(between(1, DEAREST_ACTION), 1),
    )


def _graph(shape: str, receivers: int, rng: np.random.Generator) -> BoolArray:
    """A random adjacency matrix of this shape, indexed `[from, to]`."""
    draws = rng.random((receivers, receivers))
    if shape == "directed":
        return (draws < min(2.5 / receivers, 0.5)) & ~np.eye(receivers, dtype=bool)

    group = np.arange(receivers) % max(receivers // CLUSTER, 2)
    together = group[:, None] == group
    if shape == "sparse":  # A tree grown by preferential attachment, and a few more links.
        linked = draws < 1 / receivers
        degrees = np.ones(receivers)
        for new in range(1, receivers):
            old = rng.choice(new, p=degrees[:new] / degrees[:new].sum())
            linked[old, new] = True
            degrees[old] += 1
    elif shape == "dense":
        linked = draws < 0.8
    elif shape == "clustered":
        linked = draws < np.where(together, 0.8, 1 / receivers)
    else:
        linked = together & (draws < 0.6)
    linked = np.triu(linked, 1)
    return linked | linked.T
