"""A shortcut for listing a model: trace its Python, and replay the traces in compiled code.

This is a tracing just-in-time compiler. `tracing.py` runs the model on numbers that record their arithmetic.
`program.py` joins those traces into one branching program. `machine.py` runs that on any state, and
`search.py` lists all states with it. Python stays the definition: at any doubt the shortcut is given up.
"""
