"""The forms that a policy may take, and how it acts on the network."""
