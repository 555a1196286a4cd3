"""The optimum over beliefs, for up to two receivers with limited feedback and a linear penalty."""
