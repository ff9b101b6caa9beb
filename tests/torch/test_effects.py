"""Gains, scaled inputs, levels, drift and read noise, each against a calculation of its own."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from torch import nn
from torch.func import functional_call
from torch.testing import assert_close

import petsc_mca as mca
import petsc_mca.torch as mt
from petsc_mca.studies.gains import probes
from tests import reference
from tests.studies.test_gains import by_band, least_squares
from tests.studies.test_pairs import INPUTS, WEIGHTS, WIRES, directly, sinh_cell, sinh_curve
from tests.support import approx
from tests.torch.test_layers import _seeded, hardware, ideal  # noqa: F401

pytestmark = pytest.mark.collective
X = torch.tensor(INPUTS)


def converted(design, weights=WEIGHTS):
    layer = nn.Linear(*weights.shape, bias=False)
    layer.weight = nn.Parameter(torch.tensor(weights.T))
    return mt.convert(layer, design)


@pytest.mark.parametrize("pairs", ["arrays", "columns", "rows"])
@pytest.mark.parametrize("way", [{}, {"output_bits": 24}], ids=str)
def test_gains(pairs, way):
    found, wanted = by_band(WEIGHTS, np.eye(7), pairs)
    expected = INPUTS @ (found * least_squares(found, wanted)[:, None]).sum(axis=0)
    reference.assert_close(converted(hardware(gain=True, pairs=pairs, **way))(X).detach(), expected)


def test_gains_of_nonlinear_cells():
    gains = least_squares(*by_band(WEIGHTS, probes(7), "arrays", sinh_curve, 0.2))
    found = by_band(WEIGHTS, INPUTS, "arrays", sinh_curve, 0.2)[0]
    outputs = converted(hardware(gain=True, cell=sinh_cell))(X).detach()
    reference.assert_close(outputs, (found * gains[:, None]).sum(axis=0))


@pytest.mark.parametrize("kind", [torch.float32, torch.float64])
def test_compensation_with_gains_gives_the_digital_outputs(kind):
    layer, x = nn.Conv2d(4, 6, 2, groups=2).to(kind), torch.randn(3, 4, 4, 4, dtype=kind)
    analog = mt.convert(layer, hardware(gain=True))
    assert (analog(x) - layer(x)).abs().max() > 1e-3
    mt.compensate(analog, tolerance=1e-5)
    assert_close(analog(x), layer(x), rtol=0, atol=3e-5)


def test_single_precision_has_the_outputs_of_direct_solves():
    wires = dict.fromkeys(WIRES, 2.0)
    weights = np.random.default_rng(0).normal(size=(20, 18)).astype(np.float32)
    found = converted(hardware(tile=None, **wires), weights)(torch.eye(20)[:3]).detach()
    expected = directly(weights.astype(float), np.eye(20)[:3], "arrays", (20, 18), wires=wires)
    reference.assert_close(found, expected, 2e-7)


def test_scaled_inputs_reach_the_read_voltage_and_no_further():
    design, x = hardware(cell=sinh_cell, scale_inputs=True), 30 * X
    largest = np.abs(x.numpy()).max(axis=1, keepdims=True)
    expected = directly(WEIGHTS, x.numpy() / largest, "arrays", (4, 6), sinh_curve, 0.2)
    reference.assert_close(converted(design)(x).detach(), largest * expected, 1e-8)

    analog = converted(replace(design, input_bits=24))
    mt.calibrate(analog, torch.full((1, 7), -40.0).double())
    expected = directly(WEIGHTS, x.numpy() / 40, "arrays", (4, 6), sinh_curve, 0.2)
    reference.assert_close(analog(x).detach(), 40 * expected)
    assert not converted(design)(0 * x).any()

    with pytest.warns(mca.CrossbarWarning, match="at 2 V, far past .* scale_inputs"):
        converted(hardware(cell=sinh_cell))(torch.full((7,), 10.0).double())


def test_levels_round_the_cells_and_pass_the_gradient():
    largest = np.abs(WEIGHTS).max()
    rounded = np.rint(WEIGHTS / largest * 4) / 4 * largest
    expected = directly(rounded, INPUTS, "arrays", (4, 6))
    reference.assert_close(converted(hardware(levels=5))(X).detach(), expected, 1e-9)
    (analog := converted(ideal(levels=5)))(X).sum().backward()
    is_free = np.abs(WEIGHTS) < largest  # the largest also sets the scale
    assert_close(analog.weight.grad.T[is_free], X.sum(0)[:, None].expand(7, 5)[is_free])


def test_programming_error_may_depend_on_the_conductance():
    weights = np.where(np.arange(60) < 30, 0.25, 1.0) * np.ones((60, 1))
    variation = mca.Variation(normal=lambda g: np.where(g > 5e-5, 0.02, 0.1))
    design = mt.Hardware(0, 1e-4, None, 0, 0, variation=variation)
    factors = converted(design, weights)(torch.eye(60).double()).detach().numpy() / weights
    assert [factors[:, :30].std(), factors[:, 30:].std()] == approx([0.1, 0.02], rel=0.06)


def test_drift_scales_the_cells_and_gains_take_it_back():
    factor, aged = 86_400**-0.05, mca.Variation(drift=0.05, age=86_400)
    expected = directly(WEIGHTS, INPUTS, "arrays", (4, 6), lambda g: reference.ohmic(factor * g))
    reference.assert_close(converted(hardware(variation=aged))(X).detach(), expected, 1e-9)
    assert_close(converted(ideal(variation=aged, gain=True))(X), X @ torch.tensor(WEIGHTS))


def sampled_deviation(ohms, sigma, x, weights, count=1500):
    """Of the outputs of whole circuits whose cells are drawn here."""
    rng, scale, outputs = np.random.default_rng(0), 99e-6 / np.abs(weights).max(), 0
    for sign in 1, -1:
        cells = 1e-6 + scale * np.maximum(sign * weights, 0)
        nominal = mca.Crossbar(mca.Linear(cells), ohms, ohms)
        drawn = cells * (1 + sigma * rng.normal(size=(count, *cells.shape)))
        currents = [reference.solve(nominal, reference.ohmic(g), x).output_currents for g in drawn]
        outputs += sign * np.array(currents) / scale
    return outputs.std(axis=0)


@pytest.mark.parametrize("way", [{}, {"output_bits": 24}, {"gain": True}], ids=str)
def test_read_noise_has_the_variance_of_its_cells(way):
    analog = converted(ideal(read_noise=0.05, **way))
    outputs = analog(X[0].expand(4000, 7)).detach().numpy()
    cells = np.abs(WEIGHTS).max() / 99 + np.maximum([WEIGHTS, -WEIGHTS], 0)
    deviation = 0.05 * np.sqrt(INPUTS[0] ** 2 @ (cells**2).sum(axis=0))
    assert outputs.std(axis=0) == approx(deviation, rel=0.04)
    assert (np.abs(outputs.mean(axis=0) - INPUTS[0] @ WEIGHTS) < deviation / 15).all()


def test_read_noise_is_that_of_sampled_circuits_under_a_light_load(comm):
    if comm.size > 1:
        pytest.skip("the circuits are the same on each rank")
    analog = converted(mt.Hardware(1e-6, 1e-4, None, 20, 20, read_noise=0.05))
    found = analog(X[0].expand(8000, 7)).std(0).detach().numpy()
    assert found == approx(sampled_deviation(20, 0.05, INPUTS[0], WEIGHTS, 600), rel=0.1)


@pytest.mark.parametrize("way", [{"cell": sinh_cell}, {"drive": "gates", "input_bits": 1}])
def test_read_noise_of_solved_tiles_follows_the_seed(way):
    weights, x = np.ones((4, 6)), torch.ones(60, 4).double()
    analog = converted(mt.Hardware(0, 1e-4, None, 0, 0, read_noise=0.1, **way), weights)
    outputs = []
    for seed in 1, 1, 2:
        torch.manual_seed(seed)
        outputs.append(analog(x[: 60 if not outputs else 2]).detach())
    assert float(outputs[0].std() / outputs[0].mean()) == approx(0.1 / 2, rel=0.12)
    assert_close(outputs[1], outputs[0][:2])
    assert not torch.allclose(outputs[2], outputs[1])


EXACT = {
    "gain": {"gain": True},
    "gain and sinh": {"gain": True, "cell": sinh_cell},
    "gain and gates": {"gain": True, "drive": "gates", "input_bits": 2},
    "scaled inputs": {"scale_inputs": True, "cell": sinh_cell},
    "drift": {"variation": mca.Variation(drift=0.05, drift_spread=0.02, age=1e4), "gain": True},
    "normal": {"variation": mca.Variation(normal=lambda g: 0.2 - 1e3 * g)},
    "noisy sinh": {"read_noise": 0.1, "cell": sinh_cell},
}


@pytest.mark.parametrize("kind", EXACT)
def test_gradcheck(kind, comm):
    if comm.size > 1 and kind != "gain":
        pytest.skip("ranks only share out the tiles")
    analog = converted(hardware(**EXACT[kind]), WEIGHTS[:6, :2])

    def outputs(weight, x):
        torch.manual_seed(0)
        return functional_call(analog, {"weight": weight}, (x,))

    inputs = analog.weight, X[:2, :6].clone().requires_grad_("gates" not in kind)
    assert torch.autograd.gradcheck(outputs, inputs, eps=1e-5, atol=1e-5, rtol=1e-5)


def test_the_gradient_by_bands_is_that_of_one_product():
    found = []
    for way in {}, {"output_bits": 24}:
        (analog := converted(hardware(gain=True, **way)))(X).square().sum().backward()
        found.append(analog.weight.grad)
    assert_close(*found, rtol=1e-5, atol=1e-5)


def test_an_all_zero_layer_gives_zeros_whatever_is_stuck():
    stuck = hardware(variation=mca.Variation(stuck_on=0.3, on=1e4))
    analog = converted(stuck, 0 * WEIGHTS)
    outputs = analog(X)
    outputs.sum().backward()
    assert not outputs.any() and analog.weight.grad.any()  # so that it can start to learn


@pytest.mark.parametrize("kind", [torch.bfloat16, torch.float16])
@pytest.mark.parametrize("way", [{"drive": "gates", "input_bits": 11}, {"input_bits": 16}], ids=str)
def test_levels_are_counted_beyond_16_bit_floats(kind, way):
    x = (1 + 2 * torch.rand(50, 1)).to(kind)
    assert_close(converted(ideal(**way), np.ones((1, 1))).to(kind)(x), x)
