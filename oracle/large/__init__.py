"""A yardstick at any size: a planner from above, and a proven bound from below."""
