"""The access transistor of a 1T1R cell."""
