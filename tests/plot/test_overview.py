import math

import matplotlib
import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.grid.slab import Slab
from petsc_mca.plot.heat import pool
from tests import reference

G = np.random.default_rng(5).uniform(1e-4, 1e-3, (5, 6))


def panels(figure):
    return {axes.get_title(): axes for axes in figure.axes if axes.get_title()}


def shown(axes):
    """Return a heat map's values in volts or amperes, by the unit on its colour bar."""
    image = axes.images[0]
    unit = image.colorbar.ax.get_ylabel().split("(")[1].split(")")[0]
    return image.get_array().filled(np.nan) * {"": 1, "m": 1e-3, "µ": 1e-6}[unit[:-1]]


@pytest.mark.collective
def test_the_panels_show_the_chosen_member_in_their_units(shared_tmp_path):
    crossbar, inputs = mca.Crossbar(mca.Linear(G)), np.outer([1, -2], np.linspace(0.1, 0.3, 5))
    solution = mca.solve(crossbar, inputs, fields=True)
    mca.save(solution, shared_tmp_path)
    expected = reference.solve(crossbar, reference.ohmic(G), inputs[1])
    word, bit = expected.word_line_voltages, expected.bit_line_voltages
    for source in (solution, shared_tmp_path):
        axes = panels(mca.plot_solution(source, member=1))
        for title, values in {
            "Word-line voltage": word,
            "Bit-line voltage": bit,
            "Voltage lost to wires and terminals": abs(inputs[1][:, None] - word + bit),
            "Device current, magnitude": abs(expected.device_currents),
        }.items():
            reference.assert_close(shown(axes[title]), values, 1e-5, title)
        outputs = axes["Output against ideal"]
        assert outputs.get_ylabel() == "output current (mA)"
        reference.assert_close(outputs.lines[0].get_ydata(), 1e3 * inputs[1] @ G)
        reference.assert_close(outputs.lines[1].get_ydata(), 1e3 * expected.output_currents)
        assert all(panel.get_xlabel() and panel.get_ylabel() for panel in axes.values())
    with pytest.raises(mca.InputError, match="0 to 1"):
        mca.plot_solution(solution, member=2)


@pytest.mark.collective
def test_pooling_skips_nan_and_covers_ragged_edges(comm):
    field = np.random.default_rng(0).normal(size=(515, 257))
    field[3:6], field[:, 8] = np.nan, np.nan
    padded = np.pad(field, [(0, 1), (0, 1)], constant_values=np.nan)
    blocks = np.ma.masked_invalid(padded).reshape(172, 3, 129, 2)
    for pooling, expected in (("mean", blocks.mean((1, 3))), ("largest", blocks.max((1, 3)))):
        image = pool(Slab.even(comm, *field.shape), field.__getitem__, pooling)
        np.testing.assert_allclose(image.pixels, expected.filled(np.nan), atol=1e-14)


@pytest.mark.slow
@pytest.mark.filterwarnings(
    "error", "ignore::petsc_mca.CrossbarWarning", "ignore::DeprecationWarning"
)
@pytest.mark.parametrize(
    ("crossbar", "name", "start"),
    [
        (mca.Crossbar(mca.Linear(G[:1]), 0, 0), "one-ideal-row.png", b"\x89PNG"),
        (
            mca.Crossbar(mca.Linear(G[:1, :1]), r_left=math.inf, r_bottom=math.inf),
            "nan.svg",
            b"<?xml",
        ),
        (mca.gallery.make("selector", 6).crossbar, "decades.PDF", b"%PDF"),
    ],
)
def test_odd_circuits_draw_without_a_warning_or_a_changed_setting(tmp_path, crossbar, name, start):
    settings = dict(dict.items(matplotlib.rcParams))
    mca.plot_solution(mca.solve(crossbar, 0.2), tmp_path / name)
    assert (tmp_path / name).read_bytes().startswith(start)
    assert dict(dict.items(matplotlib.rcParams)) == settings
