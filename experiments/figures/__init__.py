"""Figures fit for a paper. Each function returns a matplotlib `Figure`."""
