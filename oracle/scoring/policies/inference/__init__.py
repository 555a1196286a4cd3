"""Find the environment of a policy that was given none. Nothing else in the project guesses at that.

Release 0.2.0 scored these policies, so they go on working. Add no case: refuse, and ask for `env=`.
"""
