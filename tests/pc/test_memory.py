"""A thousand set-ups leave nothing behind, in Python or in PETSc."""

import pytest

from tests.support import ROOT, python

# The collector is off, as PETSc cannot rely on it in a parallel run.
PROGRAM = """
import ctypes, gc, sys
from mpi4py import MPI
from petsc_mca.runtime.petsc import call
from tests.pc.foreign import METHODS, PYTHON_PC, Program, stamped

def held():
    petsc = ctypes.c_double()
    call("PetscMallocGetCurrentUsage", ctypes.byref(petsc))
    resident = int(open("/proc/self/statm").read().split()[1]) * 4096
    sys._clear_type_cache()  # bounded, but it fills with names
    cycles = gc.collect()  # also empties the interpreter's lists of spare tuples
    return petsc.value, cycles, sys.getallocatedblocks(), resident

matrix = stamped((24, 24))

def set_ups(count):
    with Program(matrix) as program:
        for k in range(count):
            if k % 10 == 0:
                program.configure({"pc_type": "jacobi"})
            if k % 5 == 0:
                program.configure({**PYTHON_PC, "pc_mca_type": METHODS[k // 5 % 4]})
            program.matrix.scale(1.001)
            program.pc.apply(program.b, program.x)
        return held()

gc.disable()
set_ups(20)
before = set_ups(20)
after = set_ups(20 + int(sys.argv[1]))
if MPI.COMM_WORLD.rank == 0:
    print(before[0], *(b - a for a, b in zip(before, after)))
"""


@pytest.mark.slow
@pytest.mark.parametrize(("ranks", "count"), [(1, 1000), (2, 120)])
def test_memory_does_not_grow_with_the_number_of_set_ups(ranks, count):
    result = python("-c", PROGRAM, count, "-malloc_debug", ranks=ranks, cwd=ROOT)
    traced, petsc_bytes, cycles, python_objects, resident_bytes = map(
        float, result.stdout.splitlines()[0].split()
    )
    assert traced > 10_000, "PETSc is not counting its memory"
    assert petsc_bytes < 1000
    assert cycles < 100
    assert python_objects < 100
    assert resident_bytes < 2e6  # a thousand arrays of the devices would be 4.6e6
