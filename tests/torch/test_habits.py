"""What PyTorch's users do with a model gives the right answer, or is refused in words."""

import gc

import numpy as np
import pytest
import torch
from torch import func, nn
from torch.testing import assert_close
from torch.utils.checkpoint import checkpoint

import petsc_mca as mca
import petsc_mca.torch as mt
from petsc_mca.solver import transfer
from petsc_mca.torch import bank
from tests.studies.test_pairs import sinh_cell
from tests.torch.test_layers import _seeded, hardware, ideal  # noqa: F401


@pytest.fixture
def model(_seeded):  # noqa: F811
    return nn.Sequential(nn.Linear(6, 5), nn.Tanh(), nn.Linear(5, 3)).double()


@pytest.fixture
def x(model):
    return torch.rand(4, 6).double().requires_grad_()


def with_gradients(outputs, model):
    outputs.square().sum().backward()
    return [outputs, *(values.grad for values in model.parameters())]


@pytest.mark.collective
@pytest.mark.parametrize("reentrant", [False, True])
def test_checkpointing_repeats_a_pass_on_the_same_chip(model, x, reentrant):
    design = hardware(variation=mca.Variation(lognormal=0.2), redraw=True)
    saving, plain = (mt.convert(model, design) for _ in range(2))
    twice = checkpoint(saving, x, use_reentrant=reentrant)
    twice = twice + checkpoint(saving, 2 * x, use_reentrant=reentrant)
    assert_close(with_gradients(twice, saving), with_gradients(plain(x) + plain(2 * x), plain))
    with pytest.raises(mca.InputError, match="preserve_rng_state"):
        checkpoint(saving, x, use_reentrant=reentrant, preserve_rng_state=False).sum().backward()


@pytest.mark.parametrize("cell", [None, sinh_cell])
def test_compiled_and_transformed_models_give_the_plain_results(model, x, cell):
    analog, other = (mt.convert(model, hardware(cell=cell)) for _ in range(2))
    expected = with_gradients(analog(x), analog)
    assert_close(with_gradients(torch.compile(other, backend="aot_eager")(x), other), expected)
    assert_close(func.vmap(analog)(x), expected[0])

    def loss(weights, inputs):
        return func.functional_call(analog, weights, inputs).square().sum()

    each = func.vmap(func.grad(loss), (None, 0))(dict(analog.named_parameters()), x.detach())
    assert_close([values.sum(0) for values in each.values()], expected[1:])


def test_higher_derivatives_are_right_by_the_inputs_and_refused_by_the_weights(model, x):
    analog, weight = mt.convert(model, ideal()), model[0].weight.detach()
    analog(x)
    assert_close(*(func.hessian(lambda v, f=f: f(v).square().sum())(x[0]) for f in (analog, model)))

    def loss(values):
        return func.functional_call(analog, {"0.weight": values}, x).square().sum()

    with pytest.raises(mca.InputError, match="no forward-mode"):
        func.jvp(loss, (weight,), (weight,))
    with pytest.raises(mca.InputError, match="no second derivatives"):
        torch.autograd.functional.vhp(loss, weight, weight)


def test_a_resized_weight_gets_new_tiles():
    analog, x = mt.convert(nn.Linear(8, 4, bias=False), ideal()), torch.ones(9)
    analog(x[:8])
    analog.weight = nn.Parameter(torch.randn(7, 9))
    assert_close(analog(x), analog.weight @ x)


@pytest.mark.parametrize("edit", ["data", "numpy", "transposed"])
def test_any_edit_of_the_weights_is_noticed(edit):
    analog, x = mt.convert(nn.Linear(6, 6, bias=False), ideal()).eval(), torch.randn(6)
    analog(x)
    if edit == "transposed":  # the same bytes
        analog.weight.data = analog.weight.data.T
    else:
        (analog.weight.data if edit == "data" else analog.weight.detach().numpy())[3, 2] = 7
    assert_close(analog(x), analog.weight @ x)


def test_new_weights_drop_the_compensation_and_trained_ones_keep_it(model, x):
    analog, new = mt.convert(model[0], hardware(gain=True)), nn.Linear(6, 5).double()
    mt.compensate(analog)
    analog.load_state_dict(model[0].state_dict())
    analog.weight.data += 0.01
    analog(x)
    assert analog.correction is not None
    analog.load_state_dict(new.state_dict())
    assert torch.equal(analog(x), mt.convert(new, hardware(gain=True))(x))
    mt.compensate(analog)
    analog.weight.data.normal_()
    with pytest.warns(mca.CrossbarWarning, match="dropped its compensation"):
        analog(x)


def test_a_cell_without_a_derivative_is_refused_in_the_backward_pass(model, x):
    rng = np.random.default_rng(0)
    for cell, message in (
        (lambda g: mca.Linear(g * rng.lognormal(0, 0.02, g.shape)), "cell is random"),
        (lambda g: mca.Linear(1e-6 + np.round(g / 6.6e-6) * 6.6e-6), "cell changes in steps"),
    ):
        outputs = mt.convert(model, hardware(cell=cell))(x)
        with pytest.raises(mca.InputError, match=message):
            outputs.sum().backward()


def test_a_cell_that_changes_with_time_is_followed(model, x):
    share = [1.0]
    analog = mt.convert(model[0], ideal(cell=lambda g: mca.Linear(share[0] * g)))
    before, share[0] = analog(x) - analog.bias, 0.5
    assert_close(analog(x) - analog.bias, before / 2)
    with pytest.raises(mca.InputError, match="cell has changed"):
        before.sum().backward()


@pytest.mark.collective
@pytest.mark.parametrize("kind", [torch.float32, torch.float64])
def test_threads_give_the_same_bits(kind):
    layer, x = nn.Linear(70, 50).to(kind), torch.eye(70).to(kind)
    before, found = torch.get_num_threads(), []
    for threads in 1, 3:
        torch.set_num_threads(threads)
        analog = mt.convert(layer, hardware(tile=20))
        found.append(with_gradients(analog(x), analog)[:2])
    torch.set_num_threads(before)
    assert_close(*found, rtol=0, atol=0)


def test_ideal_wires_are_never_merged(model, x, monkeypatch):
    monkeypatch.delattr(transfer, "Merged")
    analog = mt.convert(model, ideal())
    assert_close(with_gradients(analog(x), analog), with_gradients(model(x), model))


def test_one_budget_bounds_what_is_kept_and_ends_with_the_graph(model, x, monkeypatch):
    plain = mt.convert(model, hardware())
    expected = with_gradients(plain(x), plain)
    expected[0].detach_()
    gc.collect()
    monkeypatch.setattr(bank, "_MOST_KEPT_CELLS", 70)  # the first layer has 60, the second 30
    analog = mt.convert(model, hardware())
    outputs = analog(x)
    assert list(bank._kept_cells.values()) == [60]
    assert_close(with_gradients(outputs, analog), expected)
    assert not bank._kept_cells
    analog[0].weight.data += 1
    outputs = analog(x)
    assert bank._kept_cells
    del outputs
    assert not bank._kept_cells
