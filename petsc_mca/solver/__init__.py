"""Newton and Krylov solves of a crossbar, through SNES and KSP."""
