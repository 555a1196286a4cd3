"""The optimum with limited feedback, a POMDP, for up to two receivers and a linear penalty."""
