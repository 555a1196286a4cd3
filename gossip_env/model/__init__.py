"""The parts of a `Network`: its graph, costs, names and states, and the dynamics of one slot."""
