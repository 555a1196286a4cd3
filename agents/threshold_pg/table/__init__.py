"""The policy gradients' actor-critic without a graph: on tables over the ages, or on pooled features."""
