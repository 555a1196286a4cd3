"""A policy's table, its Markov chain and its long run."""
