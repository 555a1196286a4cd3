"""The plug-in learner, which estimates the network and runs the oracle's solver or planner on the estimate."""
