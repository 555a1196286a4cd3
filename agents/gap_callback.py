"""A Stable-Baselines3 callback that logs the gap to the optimal cost while any algorithm trains."""

from typing import Any

from stable_baselines3.common.callbacks import BaseCallback

from gossip_env import Model, Network, SharedChannels
from gossip_env.introspection.layers import models_of
from gossip_env.support.arguments import whole
from oracle import Score
from oracle.chains.shared_process import scored_process
from oracle.scoring.best import AnyScore, best_score
from oracle.scoring.counting import Effort
from oracle.scoring.policies.adapting import admit

# The effort of a score that cannot be exact. It is small, as the score is repeated throughout training.
SIMULATION = Effort(steps=32_000, lanes=16, warm_up=500, seed=2**32)
LOGGED = ("gap", "average_cost", "trapped", "gap_to_best_known", "gap_at_most")


class GapCallback(BaseCallback):
    """Scores the greedy policy every `every` slots and at the end, through the model's own wrappers.

    It logs `oracle/gap`, `oracle/average_cost`, `oracle/trapped` and `oracle/exact`, which is 0 for a
    simulated score. Past the exact size it logs `oracle/gap_to_best_known` and `oracle/gap_at_most` in place
    of the gap. A model that cannot be scored is refused as training starts. The training goes as it would
    without.

    Args:
        network: A network, a model or shared channels. By default, the one that the training environment
            simulates.
        env: As for `oracle.evaluate`. By default, the model's own.

    Attributes:
        history: (slots, `oracle.Score` or `oracle.SimulatedScore`) for each evaluation.
    """

    def __init__(
        self, network: Network | Model | SharedChannels | None = None, every: int = 10_000, *, env: Any = None
    ) -> None:
        super().__init__()
        self._env = env
        self._given = None if network is None else scored_process(network).model
        self._every = whole("every", every, 1)
        self._due = 0
        self.history: list[tuple[int, AnyScore]] = []

    def _on_training_start(self) -> None:
        found = [self._given] if self._given is not None else models_of(self.training_env)
        network = found.pop()
        if found or network is None:
            cause = "lanes simulate different networks" if found else "environment does not tell its network"
            raise ValueError(f"the training {cause}: pass GapCallback(network=...) the one to score on")
        self._network = network
        self._due = self.model.num_timesteps + self._every
        # Refuse a model that cannot be scored now, before any training is spent on it.
        with admit(network, self.model, env=self._env).running():
            pass

    def _on_step(self) -> bool:
        if self.num_timesteps >= self._due:
            self._due += self._every * (1 + (self.num_timesteps - self._due) // self._every)
            self._score()
        return True

    def _on_training_end(self) -> None:
        if self.history and self.history[-1][0] == self.model.num_timesteps:
            self.history.pop()  # That score came before the last update.
        self._score()
        self.logger.dump(self.model.num_timesteps)

    def _score(self) -> None:
        score = best_score(admit(self._network, self.model, env=self._env), effort=SIMULATION)
        self.history.append((self.model.num_timesteps, score))
        self.logger.record("oracle/exact", float(isinstance(score, Score)))
        for name in LOGGED:
            if (value := getattr(score, name, None)) is not None:
                self.logger.record(f"oracle/{name}", float(value))
