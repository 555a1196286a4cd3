"""Agents × scenarios × seeds, scored against the optimum."""
