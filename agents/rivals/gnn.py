"""Stable-Baselines3's PPO with a small graph neural network (GNN) as its policy, in plain torch.

To build a graph agent of your own, copy `MessagePassing` and `GraphPolicy`. They need only
`ScaledObservation`'s observations and the matrix `network.links > 0`.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np
import torch
from stable_baselines3.common.policies import ActorCriticPolicy
from torch import Tensor, nn

from agents.rivals.deep import PPO, PPOSettings
from agents.shared.storage import Arrays
from agents.shared.task import Task
from gossip_env.support.arguments import one_of, real
from gossip_env.support.arrays import BoolArray


class MessagePassing(nn.Module):
    """GraphSAGE's layers with mean aggregation, which also pass on the mean over all receivers.

    The same weights serve every receiver. What sets one apart, such as its weight or its direct link, is
    learned into a vector of its own in `identities`. It gives each action's logit, and the state's value.

    Args:
        graph: Who hears whom, `[from, to]`. If it is directed, messages pass each way with separate weights.
        width: The size of a receiver's vector.
        layers: The rounds of message passing.
        identity_scale: Multiplies `identities`.
    """

    averages: Tensor
    degrees: Tensor

    def __init__(self, graph: BoolArray, width: int, layers: int, identity_scale: float = 1.0) -> None:
        super().__init__()
        self._identity_scale = identity_scale
        hears = torch.tensor(
            np.array([graph.T] if (graph == graph.T).all() else [graph.T, graph]), dtype=torch.float32
        )
        counts = hears.sum(dim=2, keepdim=True)
        self.register_buffer("averages", hears / counts.clamp(min=1), persistent=False)
        self.register_buffer("degrees", counts.log1p().squeeze(2).T, persistent=False)
        self.embed = nn.Linear(3 + len(hears), width)
        self.identities = nn.Parameter(torch.zeros(len(graph), width))
        self.local = nn.ModuleList(nn.Linear((1 + len(hears)) * width, width) for _ in range(layers))
        self.overall = nn.ModuleList(nn.Linear(width, width, bias=False) for _ in range(layers))
        self.serve = nn.Linear(width, 1)
        self.others, self.value = (
            nn.Sequential(nn.Linear(2 * width, width), nn.Tanh(), nn.Linear(width, size)) for size in (2, 1)
        )

    def forward(self, observations: Tensor) -> tuple[Tensor, Tensor]:
        """Logits (n, N + 2) for idling, each receiver and sampling, and values (n, 1).

        An observation is v_tx, the N receivers' ages and their N lags, all scaled. Shape (n, 1 + 2 N).
        """
        v_tx, ages, lags = observations.split([1, len(self.degrees), len(self.degrees)], dim=1)
        own = torch.stack([v_tx.expand_as(ages), ages, lags], dim=2)
        h = self.embed(torch.cat([own, self.degrees.expand(len(own), -1, -1)], dim=2))
        h = (h + self._identity_scale * self.identities).tanh()
        for local, overall in zip(self.local, self.overall, strict=True):
            heard = torch.cat([h, *(average @ h for average in self.averages)], dim=2)
            h = h + (local(heard) + overall(h.mean(dim=1, keepdim=True))).relu()
        pooled = torch.cat([h.mean(dim=1), h.amax(dim=1)], dim=1)
        idle, sample = self.others(pooled).split(1, dim=1)
        # At the start, the N transmissions together are as likely as either other action.
        serve = self.serve(h).squeeze(2) - np.log(len(self.degrees))
        return torch.cat([idle, serve, sample], dim=1), self.value(pooled)

    def forward_actor(self, observations: Tensor) -> Tensor:
        return self.forward(observations)[0]

    def forward_critic(self, observations: Tensor) -> Tensor:
        return self.forward(observations)[1]


class GraphPolicy(ActorCriticPolicy):
    """`MessagePassing` as a Stable-Baselines3 policy. `choices` are the logits that the action space has."""

    def __init__(self, *args: Any, net: dict[str, Any], choices: list[int], **kwargs: Any) -> None:
        self._net_arguments = net
        self._choices = choices
        super().__init__(*args, **kwargs)

    def _build(self, lr_schedule: Any) -> None:
        net = MessagePassing(**self._net_arguments)
        self._use(net, [net.serve, net.others[-1]], _Columns(self._choices), lr_schedule)

    def _use(self, net: Any, heads: list[Any], action_net: nn.Module, lr_schedule: Any) -> None:
        """Take this neural network. `heads` are its last layers, whose output goes to `action_net`."""
        for head in heads:
            nn.init.orthogonal_(head.weight, 0.01)  # Stable-Baselines3's gain, so that logits start near 0.
            nn.init.zeros_(head.bias)
        self.mlp_extractor = net
        self.action_net = action_net
        self.value_net = nn.Identity()  # type: ignore[assignment]
        self.optimizer = torch.optim.Adam(self.parameters(), lr_schedule(1), **self.optimizer_kwargs)


class _Columns(nn.Module):
    """Selects some columns of the logits."""

    def __init__(self, columns: list[int]) -> None:
        super().__init__()
        self._columns = columns

    def forward(self, logits: Tensor) -> Tensor:
        return logits[:, self._columns]


@dataclass(frozen=True)
class GraphPPOSettings(PPOSettings):
    """`layers` is how many links a message travels, and `width` the size of a receiver's vector.

    `identity_scale` multiplies each receiver's own vector, and so how fast it is learned. With 0, receivers
    differ only by their place in the graph.
    """

    width: int = 16
    layers: int = 3
    identity_scale: float = 1.0
    halving: float = 50_000
    rollout: int = 500
    n_epochs: int = 8
    gae_lambda: float = 0.5

    def __post_init__(self) -> None:
        super().__post_init__()
        one_of("encoding", self.encoding, ("ages",))
        self._whole("layers", 0, 32)
        real("identity_scale", self.identity_scale)


class GraphPPO(PPO):
    """PPO with a message-passing policy. Without the hint `graph`, its receivers hear only their mean."""

    name = "gnn-ppo"
    _defaults = GraphPPOSettings()
    takes_models = False
    takes_channels = False
    settings: GraphPPOSettings
    _task: Task

    def _usable_graph(self, graph: BoolArray | None) -> BoolArray | None:
        return graph

    def _policy(self) -> tuple[Any, dict[str, Any]]:
        task = self._task
        count = self._task.receivers
        # Interchangeable receivers come in order of age, and only the last may be served.
        choices = [0, *range(count + 1 - task.served, task.actions)]
        graph = np.zeros((count, count), dtype=bool) if self.graph is None else self.graph
        return GraphPolicy, {"net": {"graph": graph, **self._sizes()}, "choices": choices}

    def _sizes(self) -> dict[str, Any]:
        """The settings that shape the neural network."""
        return {name: getattr(self.settings, name) for name in ("width", "layers", "identity_scale")}

    def _restore(self, arrays: Arrays) -> None:
        blank = np.zeros((self._task.receivers, self.settings.width), dtype=np.float32)
        super()._restore({"policy.mlp_extractor.identities": blank, **arrays})  # Not in version 2 files.
