"""Read graph files as networkx graphs. `reading.read_topology` is the entry.

Whatever the reader infers can also be given as an option. A file with two possible readings is refused.
"""
