"""The two layers as the fields of ``-pc_type fieldsplit``."""

from __future__ import annotations

from typing import Any

from petsc_mca.runtime.petsc import PETSc

_OFFERED = "petsc_mca.layers"


def offer_layers(pc: PETSc.PC, x: PETSc.Vec) -> None:
    """Give `pc` the fields "word" and "bit", through a DM, so that a user's own fields win."""
    if pc.getAttr(_OFFERED):
        return
    (first, stop), comm = x.getOwnershipRange(), x.getComm()
    nodes = (stop - first) // 2

    def layers(dm: PETSc.DM) -> tuple[list[str], list[Any], None]:
        sets = [PETSc.IS().createStride(nodes, first + k * nodes, 1, comm=comm) for k in (0, 1)]
        return ["word", "bit"], sets, None

    shell = PETSc.DMShell().create(comm=comm)
    shell.setCreateFieldDecomposition(layers)
    pc.setDM(shell)
    pc.setAttr(_OFFERED, True)
    shell.destroy()
