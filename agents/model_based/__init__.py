"""The plug-in learner, which estimates the network and runs a solver or a planner on the estimate."""
