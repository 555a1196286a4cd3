"""The paper's model: a network's parameters, costs and graphs, and its tuned dynamics."""

from gossip_env.network.parameters import Network

__all__ = ["Network"]  # Pickles name the class by this package.
