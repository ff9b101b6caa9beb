"""A device model of your own: Poole-Frenkel conduction, in a 64x64 array.

python examples/custom_device.py
mpiexec -n 2 python examples/custom_device.py
"""

import numpy as np

import petsc_mca as mca


def poole_frenkel(voltage: np.ndarray, state: np.ndarray, lowering: float = 2.0) -> np.ndarray:
    """Return amperes. `state` is the low-field conductance; `lowering` is in 1/sqrt(V)."""
    return state * voltage * np.exp(lowering * np.sqrt(np.abs(voltage)))


def main() -> None:
    random = np.random.default_rng(0)
    state = random.uniform(1e-6, 1e-5, (64, 64))
    inputs = random.uniform(0.0, 0.3, 64)
    device = mca.Custom(poole_frenkel, state=state, lowering=2.0)

    ideal = poole_frenkel(inputs[:, None], state).sum(axis=0)
    for r_wire in (0.0, 1.0, 5.0):
        solution = mca.solve(mca.Crossbar(device, r_wire, r_wire), left=inputs)
        loss = np.abs(1 - solution.output_currents / ideal).max()
        if 0 in solution.rows:  # one rank prints
            print(f"{r_wire:g} ohm a segment: the worst column loses {loss:.3%}")


if __name__ == "__main__":
    main()
