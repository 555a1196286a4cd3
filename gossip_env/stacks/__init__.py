"""Users' stacks of wrappers: look inside one, and play in a copy of it."""
