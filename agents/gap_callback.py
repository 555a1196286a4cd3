"""Log the exact gap while any Stable-Baselines3 algorithm trains."""

from stable_baselines3.common.callbacks import BaseCallback

import oracle
from gossip_env import Network
from gossip_env.arguments import whole
from gossip_env.network import checked_network


class GapCallback(BaseCallback):
    """Scores the greedy policy every `every` slots and at the end.

    It logs `oracle/gap`, `oracle/average_cost` and `oracle/trapped`. The model must take raw states, or
    states normalised by `VecNormalize`.

    Args:
        network: By default, the training environment's.

    Attributes:
        history: (slots, `oracle.Score`) for each evaluation.
    """

    def __init__(self, network: Network | None = None, every: int = 10_000) -> None:
        super().__init__()
        self._network = None if network is None else checked_network(network)
        self._every, self._due = whole("every", every, 1), 0
        self.history: list[tuple[int, oracle.Score]] = []

    def _on_training_start(self) -> None:
        self._due = self.model.num_timesteps + self._every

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
        network = self._network or self.training_env.get_attr("network")[0]
        normaliser = self.model.get_vec_normalize_env()
        score = oracle.evaluate(
            network,
            self.model
            if normaliser is None
            else lambda states: self.model.predict(normaliser.normalize_obs(states), deterministic=True)[0],
        )
        self.history.append((self.model.num_timesteps, score))
        for name in ("gap", "average_cost", "trapped"):
            self.logger.record(f"oracle/{name}", float(getattr(score, name)))
