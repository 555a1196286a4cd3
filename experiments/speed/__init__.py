"""Measure speed and memory beside other solvers and simulators."""
