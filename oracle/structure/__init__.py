"""The threshold structure of policies: the search for it, the paper's claims, tables and a diagnosis."""
