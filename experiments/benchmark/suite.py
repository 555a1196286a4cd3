"""A suite, and the runs that it stands for."""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from agents.registry import MODEL_BASED, MODEL_BASED_IF_LIMITED, UNTRAINED
from gossip_env import Network
from gossip_env.network.parameters import as_fields, is_limited, own_names

FIRST_CHECKPOINT = 1_000
MAX_SEEDS, MAX_STEPS, MAX_RUNS = 10_000, 10**10, 1_000_000


@dataclass(frozen=True)
class Entrant:
    """An agent in a suite. `label` names it in the results; `agent` is a name or `module:factory`."""

    label: str
    agent: str
    settings: dict[str, Any]
    seeds: int
    steps: int
    lanes: int

    @property
    def kind(self) -> str:
        if self.agent in UNTRAINED:
            return "baseline"
        return "user" if ":" in self.agent else "model-based" if self.agent in MODEL_BASED else "model-free"


@dataclass(frozen=True)
class Job:
    """One run: all that its numbers depend on, but for the code."""

    scenario: str
    network: Network
    entrant: Entrant
    seed: int
    checkpoints: tuple[int, ...]

    def description(self) -> dict[str, Any]:
        """The run as JSON. The number of seeds is left out, so a suite can gain seeds and keep its runs."""
        entrant = {key: value for key, value in asdict(self.entrant).items() if key != "seeds"}
        fields = {"scenario": self.scenario, "network": as_fields(self.network), **entrant}
        return {**fields, "seed": self.seed, "checkpoints": self.checkpoints}

    @cached_property
    def key(self) -> str:
        """Names the run's file. Users' names never reach a path."""
        return hashlib.sha256(json.dumps(self.description(), sort_keys=True).encode()).hexdigest()[:20]

    @property
    def kind(self) -> str:
        """The entrant's, on this network."""
        builds_a_model = is_limited(self.network) and self.entrant.agent in MODEL_BASED_IF_LIMITED
        return "model-based" if builds_a_model else self.entrant.kind

    @property
    def title(self) -> str:
        return f"{self.entrant.label} on {self.scenario}" + (
            f", seed {self.seed}" if self.entrant.steps else ""
        )


@dataclass(frozen=True)
class Suite:
    """`checkpoints` may be empty, for 1,000, 2,000, 5,000, 10,000, …. Users' modules may be in `folders`.

    Attributes:
        only: The scenarios of each agent that does not run on all.
        counts: The seeds, steps and lanes of an agent that has none of its own.
    """

    networks: dict[str, Network]
    entrants: tuple[Entrant, ...]
    first_seed: int
    checkpoints: tuple[int, ...]
    folders: tuple[str, ...]
    only: dict[str, list[str]] = field(default_factory=dict)
    keep_agents: bool = False
    counts: dict[str, int] = field(default_factory=dict)

    @cached_property
    def jobs(self) -> list[Job]:
        """In the order of the results."""
        marks = self.checkpoints or [
            FIRST_CHECKPOINT * digit * 10**power for power in range(8) for digit in (1, 2, 5)
        ]
        return [
            Job(
                scenario,
                network,
                entrant,
                seed,
                (*(mark for mark in marks if mark < entrant.steps), entrant.steps),
            )
            for scenario, network in self.networks.items()
            for entrant in self.entrants
            if scenario in self.only.get(entrant.label, self.networks)
            for seed in range(self.first_seed, self.first_seed + entrant.seeds)
        ]

    def description(self) -> dict[str, Any]:
        """The suite as JSON."""
        return {
            "networks": {name: as_fields(network) for name, network in self.networks.items()},
            "names": {name: own for name, network in self.networks.items() if (own := own_names(network))},
            "agents": {entrant.label: asdict(entrant) for entrant in self.entrants},
            "first_seed": self.first_seed,
            "checkpoints": self.checkpoints,
            "only": self.only,
        }
