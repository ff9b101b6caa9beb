"""Layers on crossbars against direct solves of each tile, and their gradients."""

import numpy as np
import pytest
import torch
from mpi4py import MPI
from torch import nn
from torch.func import functional_call
from torch.testing import assert_close

import petsc_mca as mca
import petsc_mca.torch as mt
from tests import reference
from tests.formulas import in_python
from tests.studies.test_pairs import WIRES, directly, sinh_cell, sinh_curve
from tests.sweep import cubic

pytestmark = pytest.mark.collective

KINDS = {
    "linear": {},
    "columns": {"pairs": "columns"},
    "rows": {"pairs": "rows"},
    "with a resistor": {"cell": lambda g: mca.Series(mca.Linear(g), 3e3)},
    "sinh": {"cell": sinh_cell, "pairs": "rows"},
    "selector": {"cell": lambda g: mca.Series(mca.Linear(g), mca.SinhSelector(1e-5, 0.1))},
    "python model": {"cell": lambda g: mca.Custom(in_python(cubic), conductance=g)},
    "recorded model": {"cell": lambda g: mca.Custom(cubic, conductance=g)},
    "varied": {
        "variation": mca.Variation(lognormal=0.2, stuck_off=0.1, wire_spread=0.3, wire_breaks=0.05)
    },
    "varied sinh": {
        "cell": sinh_cell,
        "variation": mca.Variation(lognormal=0.2, stuck_on=0.1, on=1e4),
    },
    "transistor": {"cell": lambda g: mca.Series(mca.Linear(g), mca.Transistor(1.0))},
    "gates and transistor": {
        "drive": "gates",
        "input_bits": 3,
        "cell": lambda g: mca.Series(sinh_cell(g), mca.Transistor(1.0, side="word")),
    },
    "gates": {"drive": "gates", "input_bits": 3},
    "gates and sinh": {"drive": "gates", "input_bits": 3, "cell": sinh_cell, "pairs": "columns"},
}
CONVOLUTIONS = [
    {"kernel_size": 3},
    {"kernel_size": (2, 3), "stride": (2, 1), "padding": (1, 2), "bias": False},
    {
        "kernel_size": 2,
        "dilation": (3, 2),
        "padding": "same",
        "groups": 2,
        "padding_mode": "reflect",
    },
    {"kernel_size": 3, "padding": 1, "padding_mode": "circular", "groups": 4},
]


@pytest.fixture(autouse=True)
def _seeded():
    torch.manual_seed(0)


def hardware(**settings):
    return mt.Hardware(1e-6, 1e-4, **{"tile": (4, 6), **WIRES} | settings)


def ideal(**settings):
    return mt.Hardware(1e-6, 1e-4, (4, 6), 0, 0, **settings)


@pytest.mark.parametrize("pairs", ["arrays", "columns", "rows"])
@pytest.mark.parametrize("cell", [None, sinh_cell])
def test_outputs_are_those_of_direct_solves(pairs, cell):
    layer, x = nn.Linear(7, 5).double(), torch.randn(2, 2, 7).double()
    found = mt.convert(layer, hardware(pairs=pairs, cell=cell))(x) - layer.bias
    weights, curve = layer.weight.detach().numpy().T, sinh_curve if cell else reference.ohmic
    expected = directly(weights, x.reshape(4, 7).numpy(), pairs, (4, 6), curve, 0.2)
    reference.assert_close(found.detach().reshape(4, 5), expected, 1e-8)


def test_a_gate_driven_layer_takes_one_direct_solve_for_each_bit():
    layer, x = nn.Linear(5, 3, bias=False).double(), torch.tensor([3.0, -2, 0, 1, -3]).double()
    found = mt.convert(layer, hardware(tile=None, drive="gates", input_bits=3))(0.1 * x)
    weights = layer.weight.detach().numpy().T
    scale, expected = 99e-6 / np.abs(weights).max(), 0
    for sign in (1, -1):
        g = 1e-6 + scale * np.maximum(sign * weights, 0)
        array = mca.GateDriven(mca.Linear(g), *WIRES.values())
        planes = {1: [1, 0, 0, 1, 0], 2: [1, 0, 0, 0, 0], -1: [0, 0, 0, 0, 1], -2: [0, 1, 0, 0, 1]}
        for value, gates in planes.items():
            currents = reference.solve_gate_driven(
                array, reference.ohmic(g), gates, 0.2
            ).output_currents
            expected += sign * 0.1 * value * currents / (0.2 * scale)
    reference.assert_close(found.detach(), expected, 1e-9)


@pytest.mark.parametrize("cell", [None, sinh_cell])
def test_each_patch_of_a_convolution_is_a_direct_solve(cell):
    layer, x = (
        nn.Conv2d(4, 6, 2, stride=2, groups=2, bias=False).double(),
        torch.randn(4, 2, 4).double(),
    )
    found = mt.convert(layer, hardware(cell=cell))(x).detach()
    for group, patch in np.ndindex(2, 2):
        weights = layer.weight[3 * group : 3 * group + 3].detach().reshape(3, 8).numpy().T
        vector = x[2 * group : 2 * group + 2, :, 2 * patch : 2 * patch + 2].reshape(1, 8).numpy()
        expected = directly(
            weights, vector, "arrays", (4, 6), sinh_curve if cell else reference.ohmic, 0.2
        )
        reference.assert_close(found[3 * group : 3 * group + 3, 0, patch], expected[0], 1e-8)


@pytest.mark.parametrize("settings", CONVOLUTIONS, ids=str)
@pytest.mark.parametrize(
    "way", [{}, {"output_bits": 24}, {"drive": "gates", "input_bits": 22}], ids=str
)
def test_ideal_wires_give_the_original_outputs_and_gradients(settings, way):
    model = nn.Sequential(
        nn.Conv2d(4, 4, **settings),
        nn.Tanh(),
        nn.Flatten(-2),
        nn.AdaptiveAvgPool1d(5),
        nn.Linear(5, 3),
    )
    x, results = torch.randn(2, 4, 5, 6, requires_grad=True), []
    for one in model, mt.convert(model, ideal(**way)):
        y = one(x)
        results.append(
            [y, one(x[0]), *torch.autograd.grad(y.square().sum(), [x, *one.parameters()])]
        )
    assert_close(*results, rtol=1e-4, atol=2e-5)


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize(
    "make",
    [lambda: (nn.Linear(5, 2), (2, 5)), lambda: (nn.Conv2d(2, 2, (2, 1), groups=2), (1, 2, 3, 1))],
    ids=["linear", "conv"],
)
def test_gradcheck(make, kind, comm):
    if comm.size > 1 and kind not in ("linear", "sinh", "gates"):
        pytest.skip("ranks only share out the tiles")
    layer, shape = make()
    analog = mt.convert(layer.double(), hardware(**KINDS[kind]))
    x = torch.randn(shape, dtype=torch.float64, requires_grad="gates" not in kind)

    def outputs(weight, x):
        return functional_call(analog, {"weight": weight}, (x,))

    assert torch.autograd.gradcheck(outputs, (layer.weight, x), eps=1e-4, atol=1e-6, rtol=1e-5)


def test_lanes_and_snes_give_one_gradient():
    def by_formula(g):
        return mca.Custom(lambda v, g: (g / 3 * np.sinh(3 * v), g * np.cosh(3 * v)), g=g)

    layer, x, found = nn.Linear(9, 7).double(), torch.randn(19, 9).double().requires_grad_(), []
    for cell in sinh_cell, by_formula:
        analog = mt.convert(layer, hardware(cell=cell))
        found.append(torch.autograd.grad(analog(x).square().sum(), [x, analog.weight]))
    assert_close(*found, rtol=1e-6, atol=1e-6)


def test_converters_round_clip_and_pass_gradients_straight_through():
    layer = nn.Linear(4, 4, bias=False)
    nn.init.eye_(layer.weight)
    analog = mt.convert(layer, ideal(input_bits=2))
    assert_close(
        analog(torch.tensor([[0, 0.4, 0.9, 1.2], [-2, 0.9, 1.1, 2]])),
        torch.tensor([[0, 0.4, 0.8, 1.2], [-2, 0, 2, 2]]),
    )
    mt.calibrate(analog, [(torch.full((1, 4), 3.0), "labels"), (torch.ones(1, 4), "labels")])
    x = torch.tensor([-1, 0.4, 1.6, 7.0], requires_grad=True)
    y = analog(x)
    assert_close(
        [y, *torch.autograd.grad(y.sum(), x)],
        [torch.tensor([0.0, 0, 2, 3]), torch.tensor([0.0, 1, 1, 0])],
    )


def test_each_band_of_tiles_has_its_own_output_rounded():
    layer = nn.Linear(8, 1, bias=False)
    nn.init.ones_(layer.weight)
    analog = mt.convert(layer, ideal(output_bits=2))
    mt.calibrate(analog, torch.full((1, 8), 0.75))  # each band gives 3
    assert_close(analog(torch.full((8,), 0.35)), torch.tensor([2.0]))  # 1.4 twice


def test_variation_is_drawn_from_the_seed_once_or_for_each_step():
    model, x = nn.Sequential(nn.Linear(30, 30, bias=False)), torch.eye(30)
    nn.init.ones_(model[0].weight)
    settings = {"variation": mca.Variation(lognormal=0.1), "seed": 3}
    fixed, redrawn = (mt.convert(model, ideal(**settings, redraw=flag)) for flag in (False, True))
    first = fixed(x).detach()
    assert abs(first.log().std() - 0.1) < 0.01 and len(first.unique()) > 890  # no two tiles alike
    assert torch.equal(fixed(x), first)
    assert not torch.equal(mt.convert(model, ideal(**settings | {"seed": 4}))(x), first)
    steps = [redrawn(x).detach() for _ in range(2)]
    assert not torch.equal(*steps) and not torch.equal(steps[0], first)
    assert torch.equal(redrawn.eval()(x), first)


def test_models_that_differ_between_ranks_are_refused(comm):
    torch.manual_seed(comm.rank)
    layer, x = nn.Linear(9, 9), torch.ones(9)
    if comm.size > 1:
        with pytest.raises(mca.InputError, match="weights differ between ranks"):
            mt.convert(layer, ideal())(x)
    assert_close(mt.convert(layer, ideal(), comm=MPI.COMM_SELF)(x), layer(x))


def test_whole_numbers_as_inputs_do_not_round_the_outputs():
    layer, x = nn.Linear(3, 2), torch.tensor([[1, 0, 2]])
    analog = mt.convert(layer, ideal(cell=sinh_cell, read_voltage=1e-4))
    assert_close(analog(x), layer(x.float()), rtol=0, atol=1e-4)
