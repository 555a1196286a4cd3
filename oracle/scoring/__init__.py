"""Score a policy, exactly or by simulation, against the best yardstick that its network has."""
