"""Adapt a policy of any form, with its wrappers, to the one interface that scores use: the `Actor`."""
