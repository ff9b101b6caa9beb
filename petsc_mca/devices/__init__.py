"""Device models: current and differential conductance against voltage, in plain NumPy."""
