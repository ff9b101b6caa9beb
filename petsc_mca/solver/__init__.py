"""`Solver` and what it returns: solutions, batches and gradients."""
