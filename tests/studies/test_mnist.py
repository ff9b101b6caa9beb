import re

import pytest

from tests.support import ROOT, python, shared_file

EXAMPLE = ROOT / "examples" / "mnist.py"


def accuracies(*arguments, **options):
    """Return the floating-point accuracy, and (plain, compensated) by tile and wire."""
    out = python(EXAMPLE, *arguments, **options).stdout
    rows = re.findall(r"^\| (\w+) \| ([\d.]+) \| ([\d.]+) \| ([\d.]+) \|", out, re.MULTILINE)
    exact = float(re.search(r"floating point: ([\d.]+)%", out)[1])
    return exact, {(tile, float(r)): (float(a), float(b)) for tile, r, a, b in rows}


@pytest.mark.slow
def test_a_network_trained_on_the_spot(tmp_path):
    exact, table = accuracies("--quick", cwd=tmp_path)
    assert exact > 85
    assert table["64", 0] == table["whole", 0] == (exact, exact)
    assert table["whole", 5][0] < table["64", 5][0]
    assert (tmp_path / "results" / "mnist.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_ideal_wires_keep_the_accuracy_of_a_real_network(tmp_path):
    network = shared_file("mnist-mlp-784x128x10.npz")
    exact, table = accuracies(network, "--r-wire", 0, "--tile", 128, cwd=tmp_path, ranks=2)
    assert exact == 99.76  # as the data's description gives it
    assert table == {("128", 0): (exact, exact)}
