"""Features for the value functions of large networks, which the planner and ThresholdPG share."""
