"""PETSc is not thread-safe, and its options are one global, so one thread works at a time."""

import threading

LOCK = threading.RLock()
