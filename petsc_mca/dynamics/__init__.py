"""States that change with time, with the circuit at its steady state at each instant."""
