"""What is known of a batch so far."""

from __future__ import annotations

from dataclasses import dataclass, field

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.circuit.sources import Edges
from petsc_mca.equations.fields import EDGE_FIELDS, State
from petsc_mca.equations.wiring import Mask
from petsc_mca.snes.work import Work


@dataclass
class Members:
    """The same on all ranks, but for the `states`."""

    work: Work
    currents: dict[str, Array]
    """Of some or all edges, by name, with a row for each member."""
    solved: Mask
    states: dict[int, State] = field(default_factory=dict)

    @classmethod
    def unsolved(cls, batch: Edges) -> Members:
        currents = {name: np.empty(v.shape) for name, v in zip(EDGE_FIELDS, batch, strict=True)}
        return cls(Work(), currents, np.zeros(len(batch.left), bool))
