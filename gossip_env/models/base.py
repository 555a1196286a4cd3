"""`Model`: a Markov decision process with an average cost, defined by one plain function for a slot."""

from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from types import MappingProxyType
from typing import ClassVar

from gossip_env.network.parameters import Network
from gossip_env.support.draws import Draws

State = tuple[int, ...]


class Model(ABC):
    """Subclass this as a frozen dataclass, with `actions`, `variables` and `step`.

    That `step` is both the simulator and the exact transition law. A `Network` with full feedback is a model
    too.

    Attributes:
        capped: The variables whose top only cuts off an endless range. Time there earns a `CapWarning`.
        thresholds: For some actions, the variable in which the best policy is expected to have a threshold.
            It is ThresholdPG's hint. Where several are passed, that takes the last of those actions.
    """

    capped: ClassVar[Sequence[str]] = ()
    thresholds: ClassVar[Mapping[str, str]] = MappingProxyType({})

    @property
    @abstractmethod
    def actions(self) -> Sequence[str]:
        """The actions' names. An action is its position here."""

    @property
    @abstractmethod
    def variables(self) -> Mapping[str, range]:
        """Each variable's name and its values, which are whole and not negative. A state has one of each."""

    @property
    def start(self) -> State:
        """The first state. The model's states are those that can be reached from it."""
        return tuple(values[0] for values in self.variables.values())

    def allowed(self, state: State, action: int) -> bool:
        """Whether the action can be taken. Action 0 always can, and is played in place of one that cannot."""
        return True

    @abstractmethod
    def step(self, state: State, action: int, rng: Draws) -> tuple[Sequence[int], float]:
        """Play one slot, and return the next state and this slot's cost.

        All randomness must come from `rng`, and all memory from `state`.
        """


Model.register(Network)
