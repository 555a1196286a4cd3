"""The average-cost natural policy gradient, with a threshold actor or a table."""
