"""The circuit that is simulated, in plain NumPy."""
