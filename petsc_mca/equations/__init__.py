"""Kirchhoff's law on a slab, where Newton's method starts and when it stops. No PETSc."""
