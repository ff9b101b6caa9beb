"""The columns of a gate-driven array, each a ladder of two rails."""
