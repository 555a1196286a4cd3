"""The planner: approximate dynamic programming from a known model, for networks too large to solve."""
