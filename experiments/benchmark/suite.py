"""A benchmark suite as data, and the runs that it expands to.

A `Suite` has scenarios and `Entrant`s, which are agents with their settings. A scenario is a network or a
model's record, by a name. A `Job` is one run: one entrant on one scenario with one seed.
"""

import hashlib
import json
from dataclasses import asdict, dataclass, field
from functools import cached_property
from typing import Any

from agents.registry import MODEL_BASED, MODEL_BASED_IF_LIMITED, UNTRAINED
from experiments.files.model_record import ModelRecord
from gossip_env import Network
from gossip_env.network.parameters import as_fields, is_limited, own_names

FIRST_CHECKPOINT = 1_000  # In steps. By default the others follow at 2, 5, 10, 20, … times this.
# A suite beyond these limits is refused, as a typing error that would exhaust memory or never end.
MAX_SEEDS = 10_000
MAX_STEPS = 10**10
MAX_RUNS = 1_000_000

Scenario = Network | ModelRecord


def playable(scenario: Scenario) -> Any:
    """The network, or the model that a record stands for. The latter imports the user's code."""
    return scenario if isinstance(scenario, Network) else scenario.load()


@dataclass(frozen=True)
class Entrant:
    """An agent as a suite enters it.

    Attributes:
        label: Its name in the results.
        agent: The name of a built-in agent, or a user's `module:factory`.
        settings: Keyword arguments for its class or factory.
        seeds: The number of runs on each network.
        steps: The slots that a run trains for, over all lanes. A baseline has 0.
    """

    label: str
    agent: str
    settings: dict[str, Any]
    seeds: int
    steps: int
    lanes: int

    @property
    def kind(self) -> str:
        """One of "baseline", "user", "model-based" and "model-free"."""
        if self.agent in UNTRAINED:
            return "baseline"
        if ":" in self.agent:
            return "user"
        return "model-based" if self.agent in MODEL_BASED else "model-free"


@dataclass(frozen=True)
class Job:
    """One run: an entrant on a network with a seed. It holds all that the scores depend on, except code.

    Attributes:
        network: The network, or the record of a model.
        checkpoints: The rising numbers of steps at which it is scored. The last is the entrant's `steps`.
    """

    scenario: str
    network: Scenario
    entrant: Entrant
    seed: int
    checkpoints: tuple[int, ...]

    def description(self) -> dict[str, Any]:
        """The run as JSON. The number of seeds is left out, so a suite can gain seeds and keep its runs."""
        entrant = {key: value for key, value in asdict(self.entrant).items() if key != "seeds"}
        if isinstance(self.network, Network):
            played: dict[str, Any] = {"network": as_fields(self.network)}
        else:
            played = {"model": self.network.fingerprint}
        return {
            "scenario": self.scenario,
            **played,
            **entrant,
            "seed": self.seed,
            "checkpoints": self.checkpoints,
        }

    @cached_property
    def key(self) -> str:
        """A hash of the description, which names the run's files. So no user's text ends up in a path."""
        return hashlib.sha256(json.dumps(self.description(), sort_keys=True).encode()).hexdigest()[:20]

    @property
    def kind(self) -> str:
        """The entrant's kind on this network. Some learners are model-based only with limited feedback."""
        builds_a_model = is_limited(self.network) and self.entrant.agent in MODEL_BASED_IF_LIMITED
        return "model-based" if builds_a_model else self.entrant.kind

    @property
    def title(self) -> str:
        """The run's name in messages."""
        title = f"{self.entrant.label} on {self.scenario}"
        return f"{title}, seed {self.seed}" if self.entrant.steps else title


@dataclass(frozen=True)
class Suite:
    """Which agents run on which networks and models.

    Attributes:
        scenarios: The networks and the models' records, by name.
        first_seed: Each entrant's seeds count up from this one.
        checkpoints: The steps at which runs are scored. If empty, 1,000, 2,000, 5,000, 10,000, ….
        folders: Where users' modules are looked for, besides Python's path.
        only: The scenarios of each agent that does not run on all, by its label.
        keep_agents: Whether the trained agents are saved.
        counts: The seeds, steps and lanes of an agent that has none of its own.
    """

    scenarios: dict[str, Scenario]
    entrants: tuple[Entrant, ...]
    first_seed: int
    checkpoints: tuple[int, ...]
    folders: tuple[str, ...]
    only: dict[str, list[str]] = field(default_factory=dict)
    keep_agents: bool = False
    counts: dict[str, int] = field(default_factory=dict)

    @property
    def networks(self) -> dict[str, Network]:
        """The scenarios that are networks."""
        return {name: one for name, one in self.scenarios.items() if isinstance(one, Network)}

    @property
    def models(self) -> dict[str, ModelRecord]:
        """The other scenarios."""
        return {name: one for name, one in self.scenarios.items() if isinstance(one, ModelRecord)}

    @cached_property
    def jobs(self) -> list[Job]:
        """All runs, in the order of the results: by scenario, then by agent, then by seed."""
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
            for scenario, network in self.scenarios.items()
            for entrant in self.entrants
            if scenario in self.only.get(entrant.label, self.scenarios)
            for seed in range(self.first_seed, self.first_seed + entrant.seeds)
        ]

    def description(self) -> dict[str, Any]:
        """The suite as JSON. Without models it has no key for them, as its hash names a default folder."""
        models = {name: model.as_json() for name, model in self.models.items()}
        return {
            "networks": {name: as_fields(network) for name, network in self.networks.items()},
            "names": {name: own for name, network in self.networks.items() if (own := own_names(network))},
            "agents": {entrant.label: asdict(entrant) for entrant in self.entrants},
            "first_seed": self.first_seed,
            "checkpoints": self.checkpoints,
            "only": self.only,
            **({"models": models} if models else {}),
        }
