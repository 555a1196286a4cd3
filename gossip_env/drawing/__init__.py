"""Render modes, pictures of a network, and their layout."""
