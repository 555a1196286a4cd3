"""Fixed rules to compare learners with."""
