"""The planner for slow networks, which steps from event to event: a semi-Markov decision process."""
