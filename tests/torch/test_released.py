"""What a release of `petsc_mca.torch` offered is still there."""

import json

import pytest
import torch
from torch import nn
from torch.testing import assert_close

import petsc_mca as mca
import petsc_mca.torch as mt
from tests import interface
from tests.support import ROOT

RELEASES = sorted((ROOT / "tests/releases/torch").glob("*.json"))
DATA = ROOT / "tests/torch/data"  # which its releases wrote, and is never to be written again


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_names_and_arguments(release):
    released = json.loads(release.read_text())
    assert "convert" in released
    interface.assert_kept(released, interface.torch_names())


@pytest.mark.parametrize(
    ("name", "make"),
    [
        (
            "model",
            lambda: nn.Sequential(nn.Conv2d(2, 2, 2, groups=2), nn.Flatten(), nn.Linear(8, 3)),
        ),
        ("layer", lambda: nn.Linear(3, 5)),
    ],
)
def test_a_stored_model_is_the_same_chip(name, make):
    """It was compensated and calibrated, and had had one pass in training mode."""
    settings = {"input_bits": 8, "output_bits": 12, "variation": mca.Variation(lognormal=0.1)}
    hardware = mt.Hardware(1e-6, 1e-4, 4, 30, 30, **settings, seed=2, redraw=True)
    stored, loaded = torch.load(DATA / "71b1f0e.pt")[name], mt.convert(make().double(), hardware)
    loaded.load_state_dict(stored["state"])
    for analog in loaded, torch.load(DATA / f"71b1f0e-{name}.pickle", weights_only=False):
        assert_close(analog.state_dict(), stored["state"])
        assert_close(analog(stored["inputs"]), stored["next"])
        assert_close(analog.eval()(stored["inputs"]), stored["eval"])
