"""The paper's claims, threshold tables and the diagnosis of a policy."""
