"""General tools that know nothing of gossip: argument checks, numba, files, processes and progress bars."""
