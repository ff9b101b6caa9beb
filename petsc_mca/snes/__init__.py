"""One run of SNES and KSP, and what follows a failure."""
