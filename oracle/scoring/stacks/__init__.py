"""Play a user's stack of Gymnasium or Stable-Baselines3 wrappers on the network that is scored."""
