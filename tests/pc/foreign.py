"""Someone else's PETSc program: matrices from the reference's stamps, split in awkward ways."""

import math
import re
import traceback
from contextlib import contextmanager

import numpy as np
import pytest
from mpi4py import MPI
from scipy import sparse

import petsc_mca as mca
from petsc_mca.runtime.petsc import PETSc
from tests import reference

METHODS = ("multilevel", "exact", "kronecker", "direct")
PYTHON_PC = {"pc_type": "python", "pc_python_type": "petsc_mca.CrossbarPC"}
SPLITS = ("even", "uneven", "first", "last")


def circuit(shape, terminals="default", seed=0):
    """Return a crossbar, whose two layers differ, and its devices' conductances."""
    random, (m, n) = np.random.default_rng(seed), shape
    conductance = random.uniform(0, 0.4, shape)

    def per_line(count):
        resistance = np.where(random.random(count) < 0.3, math.inf, random.uniform(0, 5, count))
        resistance[0] = 1.0
        return resistance

    ends = {
        "default": (0.0, math.inf, math.inf, 0.0),
        "paper": (0.0, 0.0, 0.0, 0.0),
        "loaded": (3.0, 7.0, 0.5, 11.0),
        "floating word lines": (math.inf, math.inf, 0.0, 2.0),
        "floating bit lines": (2.0, 0.0, math.inf, math.inf),
        "per line": tuple(map(per_line, (m, m, n, n))),
    }[terminals]
    return mca.Crossbar(mca.Linear(conductance), 0.8, 1.25, *ends), conductance


def stamped(shape, terminals="default", seed=0):
    return reference.stamp(*circuit(shape, terminals, seed))[0]


def shape_options(shape):
    return {"pc_mca_rows": shape[0], "pc_mca_columns": shape[1]}


def own_rows(size, split, comm):
    shares = np.linspace(0, 1, comm.size + 1)
    bounds = {
        "even": shares * size,
        "uneven": shares**2.5 * size,
        "first": (shares > 0) * size,
        "last": (shares == 1) * size,
    }[split].astype(int)
    return slice(*bounds[comm.rank : comm.rank + 2])


@contextmanager
def options(values, prefix=""):
    database = PETSc.Options(prefix or None)
    for name, value in values.items():
        database[name] = value
    try:
        yield
    finally:
        for name in values:
            database.delValue(name)


@contextmanager
def refused(pattern):
    """The block fails with an InputError, which some versions of petsc4py wrap in their own."""
    with pytest.raises((mca.InputError, PETSc.Error)) as caught:
        yield
    error = caught.value
    cause = error if isinstance(error, mca.InputError) else error.__cause__
    assert isinstance(cause, mca.InputError), error
    assert re.search(pattern, str(cause)), cause
    # The frames hold PETSc objects. Left to each rank's collector, they can hang the job at exit.
    traceback.clear_frames(cause.__traceback__)


class Program:
    """A KSP on a SciPy matrix. Vectors go in and come out whole, on every rank."""

    def __init__(self, matrix, given=None, split="even", comm=MPI.COMM_WORLD, prefix=""):
        self.comm, self.prefix = comm, prefix
        self.own = own_rows(matrix.shape[0], split, comm)
        columns = own_rows(matrix.shape[1], split, comm)
        sizes = [
            (part.stop - part.start, size)
            for part, size in zip((self.own, columns), matrix.shape, strict=True)
        ]
        self.matrix = PETSc.Mat().createAIJ(sizes, csr=self._csr(matrix), comm=comm)
        self.x, self.b = self.matrix.createVecs()
        self.ksp = PETSc.KSP().create(comm=comm)
        self.ksp.setOptionsPrefix(prefix or None)
        self.ksp.setOperators(self.matrix)
        self.ksp.setPCSide(PETSc.PC.Side.RIGHT)
        self.ksp.setTolerances(rtol=1e-11)
        self.pc = self.ksp.getPC()
        given = given or {}
        self.configure(given if "pc_type" in given else {**PYTHON_PC, **given})

    def __enter__(self):
        return self

    def __exit__(self, *error):
        for used in (self.pc, self.ksp, self.matrix, self.x, self.b):
            if error[0] is None:  # after a failure on one rank, destruction could wait for ever
                used.destroy()

    def configure(self, given):
        with options(given, self.prefix):
            self.ksp.setFromOptions()

    def change(self, matrix):
        """Overwrite the entries in place, as a Newton step does."""
        self.matrix.setValuesCSR(*self._csr(matrix))
        self.matrix.assemble()

    def apply(self, vector, transpose=False):
        return self._through(self.pc.applyTranspose if transpose else self.pc.apply, vector)

    def solve(self, vector, transpose=False):
        solution = self._through(self.ksp.solveTranspose if transpose else self.ksp.solve, vector)
        assert self.ksp.getConvergedReason() > 0
        return solution

    def dense(self, transpose=False):
        """Return the preconditioner as a matrix."""
        return np.column_stack([self.apply(e, transpose) for e in np.eye(self.b.getSize())])

    def _through(self, function, vector):
        self.b.array_w[:] = vector[self.own]
        self.x.set(123.0)  # PETSc does not clear a preconditioner's output
        function(self.b, self.x)
        return np.concatenate(self.comm.allgather(self.x.array_r))

    def _csr(self, matrix):
        part = sparse.csr_matrix(matrix)[self.own]
        return part.indptr.astype(PETSc.IntType), part.indices.astype(PETSc.IntType), part.data


def random_vector(matrix, seed=1):
    return np.random.default_rng(seed).uniform(0, 1, matrix.shape[0])


def applied_afresh(matrix, given, vector):
    """Return what a new preconditioner on one rank makes of `vector`."""
    with Program(matrix, given, comm=MPI.COMM_SELF) as program:
        return program.apply(vector)
