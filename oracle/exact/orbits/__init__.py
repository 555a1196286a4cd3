"""RVI on any network, with one entry of U for all states that its symmetries make alike.

One idea does the work: a state is a *pattern* and its *ages*. The pattern says who is fresher than whom: it
sorts the nodes into levels 0 … r − 1, with the transmitter in level 0. The ages a_0 < … < a_{r−1} say how old
each level is. What gossip or a delivery does depends on the pattern alone, and so does symmetry. So one short
list of moves serves every state of a pattern, and of the patterns that mirror it.
"""
