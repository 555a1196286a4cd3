"""The threshold structure of policies: checks of the paper's claims, threshold tables and a diagnosis."""
