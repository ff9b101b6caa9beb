"""The errors and the warning that users handle."""


class InputError(ValueError):
    """An argument, option or file cannot be used. Raised on all ranks together.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> try:
    ...     mca.Yakopcic([[0.5, 1.5]])
    ... except mca.InputError as error:
    ...     print(error)
    state[0, 1] is 1.5; it must be between 0 and 1
    """


class ConvergenceError(RuntimeError):
    """A solve did not reach its tolerance. Raised on all ranks together.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> try:
    ...     mca.solve(*mca.gallery.make("yakopcic", 8), options={"snes_max_it": 1})
    ... except mca.ConvergenceError as error:
    ...     print(error)
    the solve did not converge: Newton's method reached its limit of steps ...
    """


class CrossbarWarning(UserWarning):
    """The result stands, but something about the input deserves a look.

    Examples
    --------
    >>> import petsc_mca as mca
    >>> import warnings
    >>> with warnings.catch_warnings(record=True) as caught:
    ...     warnings.simplefilter("always", mca.CrossbarWarning)
    ...     _ = mca.solve(*mca.gallery.make("typical", 4), options={"pc_tpye": "ilu"})
    >>> print(caught[0].message)
    unused options, perhaps mistyped: pc_tpye
    """
