"""Relative Value Iteration with symmetry reduction: one entry of U for each orbit of states.

An orbit is a set of states that the network's symmetries map to each other. A state is split into a *pattern*
and its *ages*. The pattern says who is fresher than whom: it sorts the nodes into levels 0 … r − 1 of equal
age, with the transmitter in level 0. The ages a_0 < … < a_{r−1} say how old each level is.

What gossip or a delivery does depends on the pattern alone, and so does symmetry. So one short list of
transitions serves every state of a pattern, and of the patterns that are symmetric to it.
"""
