"""Exact and simulated scores, and regret."""
