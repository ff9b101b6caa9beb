"""The preconditioner plugin and its methods."""
