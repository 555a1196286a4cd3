"""Users' stacks of wrappers: look inside one, build or copy it, and play in that."""
