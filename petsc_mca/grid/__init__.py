"""Slabs of rows on MPI ranks, and the compiled loops over their cells."""
