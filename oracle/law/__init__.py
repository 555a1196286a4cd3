"""The states, the exact transition law, its matrices, and the sizes that fit."""
