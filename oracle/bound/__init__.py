"""A lower bound on the optimal cost, by Lagrangian relaxation. The manual's "Why the bound holds" proves it.

`cached` is the entry point: it computes a network's bound once, and keeps it on disk. The other modules have
one of two jobs.

    state the relaxations, and check a bound
        levels  stale_sets  stale_counts  spread  spread_states  reach  blind  parts  clocks  proof
    search for the prices (Lagrange multipliers) that give a high bound
        relaxing  prices  passes  splitting  consensus  part_passes

The bound is always the one that `proof` has checked, so a fault in the search can only make it weaker.
"""
