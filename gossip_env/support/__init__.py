"""Argument checks, compiling, files and progress. Nothing here knows of gossip."""
