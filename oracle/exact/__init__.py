"""The exact optimum: relative value iteration, with or without limits on the action rates."""
