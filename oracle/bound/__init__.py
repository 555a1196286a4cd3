"""A lower bound on the optimal cost, by Lagrangian relaxation. The manual's "Why the bound holds" proves it.

    the proof    levels  stale_sets  stale_counts  spread  spread_states  reach  blind  parts  clocks  proof
    the search   relaxing  prices  passes  splitting  consensus  part_passes

A fault in the search can only make the bound weaker.
"""
