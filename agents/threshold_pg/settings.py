"""The hyperparameters of the natural policy gradients ThresholdPG and SoftmaxPG.

Their actors minimise  Σ π (Q / temperature + log π),  so a higher temperature gives a more random policy π.
"""

from dataclasses import dataclass

from gossip_env.support.arguments import positive, real, whole


@dataclass(frozen=True)
class PGSettings:
    """The settings that both learners have. None depends on the scale of the rewards.

    Attributes:
        temperature: After 1,000 slots, as a multiple of the mean spread of Q among a state's choices.
        cooling: The temperature falls as slots to the power −cooling.
        exploration: The share of slots with a random kind of action.
        exploration_temperature: Slots are played at this temperature, if the actor's has fallen below it.
            It is lowered in proportion where there are more than four choices, and late on a graph.
        iterations: Critic fits and actor steps in each update.
        critic_smoothing: The weight of the prior that Q is smooth, in slots. It fades after 20,000.
    """

    temperature: float = 0.3
    cooling: float = 0.25
    exploration: float = 0.03
    exploration_temperature: float = 0.8
    iterations: int = 3
    critic_smoothing: float = 100.0

    def __post_init__(self) -> None:
        for name in ("temperature", "exploration_temperature", "critic_smoothing"):
            positive(name, getattr(self, name))
        real("cooling", self.cooling, 0, 1)
        real("exploration", self.exploration, 0, 1)
        whole("iterations", self.iterations, 1)


@dataclass(frozen=True)
class ThresholdSettings(PGSettings):
    """`threshold_smoothing` is the weight of the prior that the threshold tables are smooth."""

    threshold_smoothing: float = 0.1

    def __post_init__(self) -> None:
        super().__post_init__()
        positive("threshold_smoothing", self.threshold_smoothing)


@dataclass(frozen=True)
class TableSettings(PGSettings):
    """`step_size` is the share of the way to its best logits that a state moves in one step."""

    temperature: float = 0.5
    step_size: float = 0.6

    def __post_init__(self) -> None:
        super().__post_init__()
        positive("step_size", self.step_size, 1)
