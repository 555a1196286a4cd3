"""Carry out a benchmark's runs: in worker processes on this machine, or on a Dask cluster."""
