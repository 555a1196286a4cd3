"""The learners that ThresholdPG is compared with."""
