"""Steady states of memristor crossbar arrays, on PETSc.

Importing this package starts neither PETSc nor MPI: each name is loaded when it is first used.
"""

import lazy_loader

__version__ = "0.1.0"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
