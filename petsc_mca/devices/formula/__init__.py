"""A model's NumPy formula, recorded as a graph, and all that follows from that graph."""
