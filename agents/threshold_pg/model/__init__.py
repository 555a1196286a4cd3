"""The table method on any `Model`: features, priors and a guard that assume nothing of its slot."""
