"""Look into a user's stack of wrappers, and copy it, without leaving a trace in it.

A *stack* is an environment with its wrappers, and each of those is a *layer*. Learners use this to learn what
their wrappers change, and `oracle.scoring` to play in them.
"""
