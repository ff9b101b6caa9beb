"""A petsc4py program with its own SNES, which gets the crossbar preconditioner by options alone.

    mpiexec -n 2 python examples/own_snes.py -pc_type python -pc_python_type petsc_mca.CrossbarPC

It solves an n x n crossbar of sinh devices (-n 64), and never imports petsc_mca. Try
-pc_mca_type exact, -snes_monitor or -ksp_view, or leave out all options for PETSc's own default.
"""

import sys

import numpy as np
import petsc4py

petsc4py.init(sys.argv)

from petsc4py import PETSc  # noqa: E402

SEGMENT, AMPLITUDE, STEEPNESS = 0.4, 7e-5, 1.9  # S, A, 1/V
n = PETSc.Options().getInt("n", 64)
cells = n * n

# Node (i, j) is number i n + j on its word line, and n n + i n + j on its bit line.
# PETSc splits the nodes over the ranks as it likes.
x = PETSc.Vec().createMPI(2 * cells)
node = np.arange(*x.getOwnershipRange(), dtype=PETSc.IntType)
on_bit_line, (i, j) = node >= cells, np.divmod(node % cells, n)
crossing = (node + cells) % (2 * cells)
place, stride = np.where(on_bit_line, i, j), np.where(on_bit_line, n, 1)
before = np.where(place > 0, node - stride, -1)  # PETSc skips a negative index
after = np.where(place < n - 1, node + stride, -1)
driven, grounded = ~on_bit_line & (j == 0), on_bit_line & (i == n - 1)
segments = 1.0 * (before >= 0) + (after >= 0) + driven + grounded

state = (1 + (3 * i + 7 * j) % 10) / 10
sources = SEGMENT * driven * (0.2 + 0.8 * i / n)  # A, from 0.2 to 1 V through one segment


def new_matrix() -> PETSc.Mat:
    return PETSc.Mat().createAIJ((x.getSizes(), x.getSizes()), nnz=(4, 4))


def stamp(matrix: PETSc.Mat, wire: float, device: np.ndarray) -> PETSc.Mat:
    """Fill this rank's rows, for segments and devices of these conductances."""
    columns = np.column_stack([node, crossing, before, after]).astype(PETSc.IntType)
    to_neighbour = np.full(node.size, -wire)
    values = np.column_stack([wire * segments + device, -device, to_neighbour, to_neighbour])
    matrix.setValuesRCV(node[:, None], columns, values)
    matrix.assemble()
    return matrix


wires = stamp(new_matrix(), SEGMENT, np.zeros(node.size))
across = stamp(new_matrix(), 0.0, np.ones(node.size))  # a node's voltage less the crossing one's
voltage = x.duplicate()


def residual(snes: PETSc.SNES, x: PETSc.Vec, f: PETSc.Vec) -> None:
    across.mult(x, voltage)
    wires.mult(x, f)
    f.array[:] += AMPLITUDE * state * np.sinh(STEEPNESS * voltage.array_r) - sources


def jacobian(snes: PETSc.SNES, x: PETSc.Vec, operator: PETSc.Mat, matrix: PETSc.Mat) -> None:
    across.mult(x, voltage)
    stamp(matrix, SEGMENT, AMPLITUDE * state * STEEPNESS * np.cosh(STEEPNESS * voltage.array_r))
    operator.assemble()  # it is another matrix under -snes_mf_operator


snes = PETSc.SNES().create()
snes.setFunction(residual, x.duplicate())
snes.setJacobian(jacobian, stamp(new_matrix(), SEGMENT, np.zeros(node.size)))
snes.setTolerances(rtol=1e-11, stol=0.0)
snes.setFromOptions()
snes.solve(None, x)
if snes.getConvergedReason() <= 0:
    sys.exit(f"no convergence: SNES stopped with reason {snes.getConvergedReason()}")

voltage.array[:] = x.array_r * grounded
PETSc.Sys.Print(f"Newton steps: {snes.getIterationNumber()}")
PETSc.Sys.Print(f"linear steps: {snes.getLinearSolveIterations()}")
PETSc.Sys.Print(f"total output current: {SEGMENT * voltage.sum():.9e} A")
snes.destroy()
