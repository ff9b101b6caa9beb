"""Laws that hold for every circuit, over shapes, terminals and twelve decades of values."""

import numpy as np
import pytest

import petsc_mca as mca
from tests import circuits, precise
from tests.reference import assert_close

pytestmark = pytest.mark.filterwarnings("ignore:connected to no source")

# Below this, in amperes, a current is the rounding of a circuit in which none flows.
NOTHING = 1e-18


def terminal_currents(solution):
    """Return the currents into the array, edge after edge."""
    left, top = solution.left_currents, solution.top_currents
    return np.concatenate([left, -solution.right_currents, top, -solution.output_currents], axis=-1)


def assert_physical(solution):
    crossbar, whole = solution.crossbar, solution.gather()
    inflow, sources = terminal_currents(whole), np.concatenate(whole.sources)
    assert abs(inflow.sum()) <= 1e-6 * np.abs(inflow).sum() + NOTHING

    ends = np.concatenate([crossbar.r_left, crossbar.r_right, crossbar.r_top, crossbar.r_bottom])
    connected = np.isfinite(ends)
    for voltages in (whole.word_line_voltages, whole.bit_line_voltages):
        assert not (voltages < sources[connected].min(initial=np.inf) - 1e-6).any()
        assert not (voltages > sources[connected].max(initial=-np.inf) + 1e-6).any()

    word = (whole.word_line_currents**2).sum() + (whole.right_currents**2).sum()
    bit = (whole.bit_line_currents**2).sum() + (whole.top_currents**2).sum()
    dissipated = (
        crossbar.r_word_line * word
        + crossbar.r_bit_line * bit
        + ends[connected] @ inflow[connected] ** 2
        + np.nansum(whole.device_voltages * whole.device_currents)
    )
    assert abs(sources @ inflow - dissipated) <= 1e-6 * np.abs(sources * inflow).sum() + NOTHING


@pytest.mark.parametrize("first", range(0, 200, 50))
def test_linear_circuits_match_elimination_in_120_digits(first):
    for seed in range(first, first + 50):
        crossbar, sources = circuits.linear(seed, largest=6)
        solution = mca.solve(crossbar, *sources)
        expected = precise.solve(crossbar, crossbar.device.conductance, *sources)
        assert_physical(solution)
        error = np.abs(solution.output_currents - expected.output_currents).max()
        assert error <= 1e-6 * np.abs(expected.output_currents).max() + NOTHING, seed
        assert not (np.abs(solution.word_line_voltages - expected.word_line_voltages) > 1e-6).any()


@pytest.mark.collective
@pytest.mark.parametrize("seed", range(12))
def test_linear_circuits_are_physical_superpose_and_are_reciprocal(seed):
    crossbar, first = circuits.linear(seed, largest=60)
    second = [edge**2 for edge in first]  # equal where the first are, as ideal lines need
    with mca.Solver(crossbar) as solver:
        a, b = solver.solve(*first), solver.solve(*second)
        mixed = solver.solve(*(2 * u - 3 * v for u, v in zip(first, second, strict=True)))
    assert_physical(a)
    from_a, from_b = terminal_currents(a), terminal_currents(b)
    scale = np.abs([from_a, from_b]).sum() * 1e-6 + NOTHING
    assert np.abs(terminal_currents(mixed) - (2 * from_a - 3 * from_b)).max() <= scale
    assert abs(np.concatenate(first) @ from_b - np.concatenate(second) @ from_a) <= scale


@pytest.mark.slow
@pytest.mark.parametrize("first", range(0, 1000, 100))
def test_a_thousand_nonlinear_circuits_converge(first):
    for seed in range(first, first + 100):
        crossbar, sources = circuits.nonlinear(seed, largest=40 if seed % 10 == 0 else 7)
        assert_physical(mca.solve(crossbar, *sources))


@pytest.mark.collective
@pytest.mark.parametrize("seed", range(1000, 1010))
def test_nonlinear_circuits_have_the_same_answer_on_one_rank(seed):
    from mpi4py import MPI

    crossbar, sources = circuits.nonlinear(seed, largest=40)
    solution, alone = (
        mca.solve(crossbar, *sources),
        mca.solve(crossbar, *sources, comm=MPI.COMM_SELF),
    )
    assert_physical(solution)
    assert_close(solution.output_currents, alone.output_currents)
