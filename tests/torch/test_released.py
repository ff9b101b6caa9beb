"""What a release of `petsc_mca.torch` offered is still there."""

import json

import pytest

from tests import interface
from tests.support import ROOT

RELEASES = sorted((ROOT / "tests/releases/torch").glob("*.json"))


@pytest.mark.parametrize("release", RELEASES, ids=lambda path: path.stem)
def test_names_and_arguments(release):
    released = json.loads(release.read_text())
    assert "convert" in released
    interface.assert_kept(released, interface.torch_names())
