"""The `petsc-mca` command line: one module a command."""
