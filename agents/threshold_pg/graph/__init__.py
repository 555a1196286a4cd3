"""ThresholdPG's actor-critic for three or more receivers, when it is told who hears whom."""
