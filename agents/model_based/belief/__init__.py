"""Plug-in's method for limited feedback: estimate the network, and fit the value of a belief on that."""
