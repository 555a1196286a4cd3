"""The files of a result folder: its manifest, each finished run, and the trained agents."""
