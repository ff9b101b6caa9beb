"""The errors and the warning that users handle."""


class InputError(ValueError):
    """An argument, option or file cannot be used. Raised on all ranks together."""


class ConvergenceError(RuntimeError):
    """A solve did not reach its tolerance. Raised on all ranks together."""


class CrossbarWarning(UserWarning):
    """The result stands, but something about the input deserves a look."""
