"""Which built-in agents can run on a network, on a model or on shared channels, or on the record of one."""

from typing import Any

from agents.registry import require_takes_channels, require_takes_models, takes_channels, takes_models
from experiments.files.model_record import ModelRecord
from gossip_env import Network, SharedChannels


def fits(agent: str, model: Any) -> bool:
    """Whether the agent with this name can run there."""
    if isinstance(model, Network):
        return True
    return takes_channels(agent) if _is_shared(model) else takes_models(agent)


def require_fit(agents: list[str], model: Any, name: str | None = None) -> None:
    """Refuse those of these agents that cannot. The message calls the model `name`, or else by its class."""
    if not isinstance(model, Network):
        require = require_takes_channels if _is_shared(model) else require_takes_models
        require(agents, name or type(model).__name__)


def _is_shared(model: Any) -> bool:
    """Only the record of shared channels names no action, as theirs are priorities."""
    return not model.actions if isinstance(model, ModelRecord) else isinstance(model, SharedChannels)
