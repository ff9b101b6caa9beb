"""Two-grid line relaxation of a whole array, for several circuits side by side in vector lanes."""
