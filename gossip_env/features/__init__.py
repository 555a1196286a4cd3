"""Sets of receivers and their stale levels, for the planner and ThresholdPG alike."""
