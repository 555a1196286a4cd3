"""The relaxations behind the lower bound, and the searches for their prices."""
