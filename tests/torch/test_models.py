"""A converted model is an ordinary module."""

import copy
import doctest
import io
import re

import pytest
import torch
from torch import nn
from torch.testing import assert_close

import petsc_mca as mca
import petsc_mca.torch as mt
from petsc_mca.studies import tiles
from tests.support import ROOT, approx, python

HARDWARE = mt.Hardware(1e-6, 1e-4, tile=8, r_word_line=30, r_bit_line=30)


@pytest.fixture
def model():
    torch.manual_seed(0)
    return nn.Sequential(nn.Conv2d(1, 3, 3), nn.ReLU(), nn.Flatten(), nn.Linear(27, 4))


@pytest.fixture
def x():
    return torch.randn(6, 1, 5, 5, generator=torch.Generator().manual_seed(1))


def test_a_layer_is_tiled_weights_plus_its_bias(model):
    layer, x = model[3].double(), torch.randn(3, 27).double()
    weights = mca.TiledWeights(
        layer.weight.detach().T, 1e-6, 1e-4, tile=8, r_word_line=30, r_bit_line=30
    )
    for expected, change in (weights, lambda _: None), (weights.compensated(), mt.compensate):
        change(analog := mt.convert(layer, HARDWARE))
        assert_close(analog(x), torch.tensor(expected.multiply(x)) + layer.bias)


def test_the_original_stays_and_the_rest_is_named(model):
    model.extend([nn.BatchNorm1d(4), nn.Embedding(2, 2), nn.Linear(4, 4), model[3]])
    with pytest.warns(mca.CrossbarWarning, match=r"digital: 4 \(BatchNorm1d\), 5 \(Embedding\)$"):
        analog = mt.convert(model, HARDWARE, skip=["6"])
    assert [type(analog[k]) for k in (0, 3, 6)] == [mt.Conv2d, mt.Linear, nn.Linear]
    assert analog[7] is analog[3] and type(model[3]) is nn.Linear
    assert analog[3].weight is not model[3].weight


def test_a_transformer_does_not_slip_past_its_layers():
    torch.manual_seed(0)
    model = nn.TransformerEncoder(nn.TransformerEncoderLayer(8, 2, 16, 0.0, batch_first=True), 1)
    with pytest.warns(
        mca.CrossbarWarning, match=r"digital: layers.0.norm1 \S+ layers.0.norm2 \S+$"
    ):
        analog = mt.convert(model, HARDWARE)
    x, mask = torch.randn(2, 3, 8), torch.tensor([[False, False, True], [False] * 3])
    in_training = analog(x, src_key_padding_mask=mask)
    with torch.no_grad():
        assert_close(analog.eval()(x, src_key_padding_mask=mask), in_training)
    assert (model(x, src_key_padding_mask=mask) - in_training).abs().max() > 1e-3


def test_matrices_are_kept_until_the_weights_change(model, x, monkeypatch):
    merges, merge = [], tiles.transfer_of
    monkeypatch.setattr(tiles, "transfer_of", lambda *given: merges.append(1) or merge(*given))
    analog = mt.convert(model, HARDWARE)
    with torch.inference_mode():
        first = analog(x)
    assert len(merges) == 2 * (2 + 4)
    with torch.no_grad():
        assert_close(analog(x), first)
    assert_close(analog(x), first)
    analog.requires_grad_(False)(x.requires_grad_()).sum().backward()
    assert len(merges) == 12
    analog[3].weight.data[0, 0] += 1  # which PyTorch itself does not notice
    assert not torch.equal(analog(x), first) and len(merges) == 12 + 8


def test_training_through_the_circuit_recovers_the_outputs(model, x):
    analog, target = mt.convert(model, HARDWARE), model(x).detach()
    optimiser, losses = torch.optim.Adam(analog.parameters(), 1e-3), []
    for _ in range(60):
        optimiser.zero_grad()
        losses.append(nn.functional.mse_loss(analog(x), target))
        losses[-1].backward()
        optimiser.step()
    assert losses[-1] < 0.05 * losses[0]


def test_states_copies_and_types(model, x):
    settings = {"input_bits": 6, "output_bits": 8, "variation": mca.Variation(normal=0.1)}
    hardware = mt.Hardware(1e-6, 1e-4, tile=8, **settings, redraw=True)
    analog, fresh = (mt.convert(model, hardware) for _ in range(2))
    mt.compensate(analog, tolerance=1e-2)
    mt.calibrate(analog, x, quantile=0.99)
    analog(x).sum().backward()
    assert analog.training
    fresh.load_state_dict(model.state_dict())
    fresh.load_state_dict(analog.state_dict())
    torch.save(analog, file := io.BytesIO())
    copies = (
        fresh,
        copy.deepcopy(analog),
        torch.load(io.BytesIO(file.getvalue()), weights_only=False),
    )
    expected = analog(x)
    for other in copies:
        assert torch.equal(other(x), expected)
    assert mt.convert(model, HARDWARE).state_dict().keys() == model.state_dict().keys()
    assert analog.double()(x.double()).dtype == torch.float64
    assert analog(x.double()[:0]).shape == (0, 4)


def test_the_threads_are_left_as_they_were(model, x):
    before = torch.get_num_threads()
    torch.set_num_threads(3)
    mt.convert(model, HARDWARE)(x).sum().backward()
    assert torch.get_num_threads() == 3
    torch.set_num_threads(before)


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda m: mt.convert(m, None), "must be a Hardware"),
        (lambda m: mt.convert(m.state_dict(), HARDWARE), "must be a torch.nn.Module"),
        (lambda m: mt.convert(m, HARDWARE, skip=["head"]), "'head'"),
        (lambda m: mt.convert(m, HARDWARE)(torch.ones(1, 2, 5, 5)), r"\(images, 1,"),
        (lambda m: mt.convert(m[3], HARDWARE)(torch.ones(5)), "must end in 27"),
        (lambda m: mt.calibrate(mt.convert(m, HARDWARE), []), "no converters"),
        (lambda m: mt.compensate(m), "convert it first"),
        (lambda m: mt.Hardware(1e-6, 1e-4, drive="gates", pairs="rows"), "opposite voltages"),
        (lambda m: mt.Hardware(1e-6, 1e-4, input_bits=0), "input_bits must be"),
        (lambda m: mt.Hardware(1e-4, 1e-6), "must be below"),
        (
            lambda m: (
                nn.init.constant_(m[3].weight, torch.nan) is None
                or mt.convert(m[3], HARDWARE)(torch.ones(27))
            ),
            "diverged",
        ),
    ],
)
def test_bad_input(model, call, message):
    with pytest.raises(mca.InputError, match=message):
        call(model)


@pytest.mark.parametrize("name", mt.__all__)
def test_the_docstrings_example_runs(name):
    runner = doctest.DocTestRunner()
    for test in doctest.DocTestFinder().find(getattr(mt, name), name, globs={}):
        runner.run(test)
    assert runner.tries > 0 and runner.failures == 0


def test_the_manuals_examples_run(tmp_path):
    pages = (page.read_text() for page in sorted((ROOT / "docs").glob("*.md")))
    scripts = ["\n".join(re.findall(r"(?ms)^```python\n(.*?)^```", text)) for text in pages]
    scripts = [script for script in scripts if "import torch" in script]
    assert scripts
    for script in scripts:
        python("-c", script, cwd=tmp_path)


def test_the_rest_of_the_package_needs_no_pytorch():
    script = "import sys; from petsc_mca import *; print('torch' in sys.modules)"
    assert python("-c", script).stdout.strip() == "False"


def test_the_mnist_example(tmp_path):
    out = python(ROOT / "examples" / "mnist_torch.py", "--quick", cwd=tmp_path, timeout=300).stdout
    ideal, heavy = (
        [float(v) for v in row.split("|")] for row in re.findall(r"(?m)^\| (\d.*) \|$", out)
    )
    assert ideal[1] > 85 and ideal[1] == approx(ideal[2], abs=0.11)
    assert heavy[2] + 2 < heavy[4]
    assert (tmp_path / "results" / "mnist-torch.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.parametrize("ranks", [2, 3])
def test_the_layers_on_several_ranks(ranks):
    arguments = ("-q", "-x", "-m", "collective", "-p", "no:cacheprovider", "tests/torch")
    assert (
        python("-m", "pytest", *arguments, ranks=ranks, cwd=ROOT, timeout=500).stdout.count(
            " passed"
        )
        == ranks
    )
