"""Which layers `convert` puts on crossbars, with which draws, and what it says of the rest."""

import copy
import functools
import pickle

import pytest
import torch
from torch import nn
from torch.nn.utils import parametrizations, prune
from torch.testing import assert_close

import petsc_mca as mca
import petsc_mca.torch as mt
from tests import reference
from tests.studies.test_pairs import directly
from tests.torch.test_layers import _seeded, hardware, ideal  # noqa: F401

VARIED = ideal(variation=mca.Variation(lognormal=0.1))


class Conv1D(nn.Module):
    """As transformers has it."""

    def __init__(self, outputs, inputs):
        super().__init__()
        self.weight = nn.Parameter(torch.randn(inputs, outputs))
        self.bias = nn.Parameter(torch.randn(outputs))

    def forward(self, x):
        return x @ self.weight + self.bias


def effective(weight):
    """Return what direct solves make of an (outputs, ...) weight."""
    matrix = weight.detach().flatten(1).T.numpy()
    found = directly(matrix, torch.eye(len(matrix)).numpy(), "arrays", (4, 6))
    return torch.tensor(found.T).reshape(weight.shape)


@pytest.mark.collective
@pytest.mark.parametrize("way", [{}, {"output_bits": 24}], ids=str)
@pytest.mark.parametrize(
    "make",
    [
        lambda: (nn.Conv1d(2, 3, 3, stride=2, padding=2, dilation=2), (2, 2, 9)),
        lambda: (nn.Conv3d(1, 2, (2, 1, 3), padding=1, padding_mode="replicate"), (1, 3, 2, 4)),
        lambda: (Conv1D(3, 5), (2, 2, 5)),
    ],
    ids=["Conv1d", "Conv3d", "Conv1D"],
)
def test_more_layers_multiply_by_direct_solves(make, way):
    layer, shape = make()
    analog, x = mt.convert(layer.double(), hardware(**way)), torch.randn(shape).double()
    weight = layer.weight.data.T if isinstance(layer, Conv1D) else layer.weight.data
    weight.copy_(effective(weight))
    reference.assert_close(analog(x).detach(), layer(x).detach().numpy())
    assert torch.equal(pickle.loads(pickle.dumps(analog))(x), analog(x))


def test_a_namesake_that_computes_something_else_stays_digital():
    other = type("Conv1D", (Conv1D,), {"forward": lambda self, x: (x @ self.weight).relu()})
    with pytest.warns(mca.CrossbarWarning, match=r"left digital: 0 \(Conv1D\)"):
        mt.convert(nn.Sequential(other(3, 5)), ideal())


@pytest.mark.collective
@pytest.mark.parametrize(
    "settings",
    [{}, {"batch_first": True, "bias": False}, {"kdim": 3, "vdim": 5, "add_bias_kv": True}],
    ids=str,
)
def test_attention_has_four_projections_on_crossbars(settings):
    layer = nn.MultiheadAttention(4, 2, add_zero_attn=True, **settings).double()
    for values in layer.parameters():
        nn.init.normal_(values)
    analog = mt.convert(layer, hardware())
    assert analog.state_dict().keys() == layer.state_dict().keys()
    own = [layer.q_proj_weight, layer.k_proj_weight, layer.v_proj_weight]
    for weight in (
        *(own if "kdim" in settings else layer.in_proj_weight.chunk(3)),
        layer.out_proj.weight,
    ):
        weight.data.copy_(effective(weight))
    inputs = [torch.randn(3, 3, size).double() for size in (4, layer.kdim, layer.vdim)]
    masks = {"attn_mask": torch.ones(3, 3).triu(1) > 0, "key_padding_mask": torch.eye(3) > 0}
    assert_close(found := analog(*inputs, **masks), layer(*inputs, **masks))
    found[0].sum().backward()
    assert all(values.grad is not None for values in analog.parameters())


def test_each_layer_may_have_its_own_hardware():
    model = nn.Sequential(*(nn.Linear(5, 5) for _ in range(3))).double()
    analog = mt.convert(model, lambda name, _: {"0": hardware(), "1": ideal()}.get(name))
    assert type(analog[2]) is nn.Linear
    model[0].weight.data = effective(model[0].weight)
    assert_close(analog(x := torch.randn(2, 5).double()), model(x))
    with pytest.raises(mca.InputError, match="gave a str for '0'"):
        mt.convert(model, lambda *_: "analog")


def test_calibration_takes_dictionaries():
    analog, x = mt.convert(nn.Linear(3, 2), ideal(input_bits=8)), torch.tensor([[0.0, 1, 2]])
    for data, top in ({"input": x}, 2), ([{"input": x}, {"input": 2 * x}], 4):
        mt.calibrate(analog, data)
        assert analog.input_converter.range.tolist() == [0, top]


class Bypassing(nn.Module):
    def __init__(self):
        super().__init__()
        self.called, self.read, self.norm = nn.Linear(5, 7), nn.Linear(7, 2), nn.LayerNorm(2)

    def forward(self, x):
        return self.norm(nn.functional.linear(self.called(x), self.read.weight))


def test_a_weight_that_is_read_past_its_layer_is_named_and_reported():
    analog = mt.convert(Bypassing().double(), hardware(), skip=["norm"])
    assert "not called so far" in mt.report(analog)
    with pytest.warns(mca.CrossbarWarning, match="^read stayed digital"):
        analog(torch.ones(5).double())
    _, called, read, norm, total = (line.split() for line in mt.report(analog).splitlines())
    weight = analog.called.weight.detach()
    misfit = (effective(weight) - weight).norm() / weight.norm()
    assert called == ["called", "Linear", "35", "8", f"{misfit:.1e}", "analog"]
    assert read[-2:] == ["digital:", "bypassed"] and norm == ["norm", "LayerNorm", "4", "digital"]
    assert " ".join(total) == "35 of 53 weights are on 8 tiles"


def test_a_wrapped_forward_is_converted_and_a_replaced_one_named():
    layer, x = nn.Linear(5, 3), torch.randn(5)
    expected = mt.convert(layer, hardware())(x)
    layer._old_forward = layer.forward  # as accelerate's hooks do
    layer.forward = functools.partial(lambda module, x: module._old_forward(x), layer)
    assert_close(mt.convert(layer, hardware())(x), expected)
    del layer._old_forward
    with pytest.warns(mca.CrossbarWarning, match="left digital"):
        mt.convert(layer, hardware())


def test_skip_finds_a_shared_layer_and_each_kind_is_named():
    shared = nn.Linear(2, 2)
    model = nn.ModuleDict({"a": nn.Sequential(shared), "b": nn.Sequential(shared)})
    assert type(mt.convert(model, ideal(), skip=["b"]).b[0]) is nn.Linear
    with pytest.warns(mca.CrossbarWarning, match=r"0 and 11 more \(LayerNorm\), 12 \(LSTM\)"):
        mt.convert(nn.Sequential(*(nn.LayerNorm(2) for _ in range(12)), nn.LSTM(2, 2)), ideal())


@pytest.mark.parametrize(
    "change", [lambda one: prune.l1_unstructured(one, "weight", 0.5), parametrizations.weight_norm]
)
@pytest.mark.parametrize("is_first", [True, False])
def test_pruned_and_parametrized_layers(change, is_first):
    layer, x = nn.Linear(5, 3).double(), torch.randn(2, 5).double()
    digital = change(copy.deepcopy(layer))
    analog = mt.convert(digital if is_first else change(mt.convert(layer, ideal())), hardware())
    assert_close(found := analog(x), x @ effective(digital.weight).T + layer.bias)
    found.sum().backward()
    assert all(values.grad.any() for values in analog.parameters())


def test_one_block_of_an_encoder_may_be_converted():
    block = nn.TransformerEncoderLayer(4, 2, 8, 0.0, batch_first=True)
    encoder, x = nn.TransformerEncoder(block, 2).eval(), torch.rand(1, 3, 4)
    mask = torch.tensor([[False, False, True]])
    with torch.no_grad():
        expected = encoder(x, src_key_padding_mask=mask)
        encoder.layers[1] = mt.convert(encoder.layers[1], ideal(), skip=["norm1", "norm2"])
        assert_close(encoder(x, src_key_padding_mask=mask), expected)


def test_layers_that_are_converted_one_by_one_draw_their_own_errors():
    errors = []
    for layer in nn.Linear(24, 24, bias=False), nn.Linear(24, 24, bias=False):
        layer.weight.data.uniform_(0.5, 1)
        errors.append((mt.convert(layer, VARIED)(torch.eye(24)).T / layer.weight).flatten())
    assert torch.corrcoef(torch.stack(errors))[0, 1].abs() < 0.15


@pytest.mark.parametrize("part", [lambda model: model, lambda model: model[0]])
def test_the_draw_outlasts_training_saving_and_converting_again(part):
    model, x = part(nn.Sequential(nn.Linear(5, 5), nn.Linear(5, 5))), torch.rand(2, 5)
    design = ideal(variation=VARIED.variation, input_bits=8)
    analog, fresh = (mt.convert(model, design) for _ in range(2))
    next(analog.parameters()).data *= 1.1
    fresh.load_state_dict(analog.state_dict())
    for other in mt.convert(analog, design), fresh:
        assert torch.equal(other(x), analog(x))
