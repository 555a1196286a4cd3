"""Stable-Baselines3's PPO on shared channels, with one small neural network that all users share.

It is `gnn.py`'s design without a graph: in each of its layers, a user hears only the mean over all users.
"""

from dataclasses import dataclass
from typing import Any

import torch
from torch import Tensor, nn

from agents.rivals.deep import PPO
from agents.rivals.gnn import GraphPolicy, GraphPPO, GraphPPOSettings
from agents.shared.channels_task import ChannelsTask
from agents.shared.storage import Arrays
from gossip_env.support.arrays import BoolArray


class UserNetwork(nn.Module):
    """Gives each user's mean priority, and the state's value. Only the first layer differs between kinds.

    Args:
        width: The size of a user's vector.
        layers: How often that is updated from itself and from the mean over all users.
        identity_scale: Multiplies `identities`, which holds a learned vector for each kind.
    """

    def __init__(self, task: ChannelsTask, width: int, layers: int, identity_scale: float) -> None:
        super().__init__()
        self._identity_scale = identity_scale
        self._columns = [torch.tensor(kind.columns) for kind in task.kinds]
        self._order = torch.cat([torch.tensor(kind.users) for kind in task.kinds]).argsort()
        self.embed = nn.ModuleList(nn.Linear(kind.task.width, width) for kind in task.kinds)
        self.identities = nn.Parameter(torch.zeros(len(task.kinds), width))
        self.local = nn.ModuleList(nn.Linear(width, width) for _ in range(layers))
        self.overall = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(layers))
        self.serve = nn.Linear(width, 1)
        self.value = nn.Sequential(nn.Linear(width, width), nn.Tanh(), nn.Linear(width, 1))

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Priorities (n, users) and values (n, 1), for all users' scaled variables (n, width)."""
        kinds = zip(self.embed, self._columns, self._identity_scale * self.identities, strict=True)
        h = torch.cat([embed(observations[:, columns]) + own for embed, columns, own in kinds], dim=1).tanh()
        for local, overall in zip(self.local, self.overall, strict=True):
            h = h + (local(h) + overall(h.mean(dim=1, keepdim=True))).relu()
        return self.serve(h).squeeze(2)[:, self._order], self.value(h.mean(dim=1))

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self.forward(observations)[0]

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.forward(observations)[1]


class SharedPolicy(GraphPolicy):
    """`UserNetwork` as a Stable-Baselines3 policy. Priorities are Gaussian, with one spread for all users."""

    def _build(self, lr_schedule: Any) -> None:
        net = UserNetwork(**self._net_arguments)
        self.log_std = nn.Parameter(torch.zeros(1))
        self._use(net, [net.serve], nn.Identity(), lr_schedule)


@dataclass(frozen=True)
class SharedPPOSettings(GraphPPOSettings):
    """Those of `GraphPPO`. The defaults are the winner of `python -m experiments.tuning shared-ppo channels`.

    With no `layers`, a user's priority depends on its own variables alone, and so is an index.
    """

    width: int = 32
    layers: int = 0
    identity_scale: float = 3.0
    gamma: float = 0.98
    reward_scale: float = 10.0
    halving: float = 200_000
    rollout: int = 1_000


class SharedPPO(GraphPPO):
    """PPO whose users share one neural network. It is told which are alike, and learns from the reward.

    On a `Network` it is `GraphPPO` without the hint `graph`.
    """

    name = "shared-ppo"
    _defaults = SharedPPOSettings()
    takes_channels = True
    _task: Any

    def _usable_graph(self, graph: BoolArray | None) -> None:
        return None

    def _policy(self) -> tuple[Any, dict[str, Any]]:
        if not isinstance(self._task, ChannelsTask):
            return super()._policy()
        self._task.require_kinds(self.name)
        return SharedPolicy, {"net": {"task": self._task, **self._sizes()}, "choices": []}

    def _restore(self, arrays: Arrays) -> None:
        PPO._restore(self, arrays)  # It has no old files to mend.
