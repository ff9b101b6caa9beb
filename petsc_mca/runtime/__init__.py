"""The process around a solve: starting PETSc, its options, its C interface, and memory."""
