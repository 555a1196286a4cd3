"""The planner for limited feedback, which values a belief over the hidden ages in place of a state."""
