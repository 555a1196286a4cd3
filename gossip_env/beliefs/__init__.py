"""Limited feedback: a particle filter over the hidden ages, and a value function of its beliefs."""
