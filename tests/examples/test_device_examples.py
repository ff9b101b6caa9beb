import re

import pytest

from tests.support import ROOT, approx, python


def test_read_margin(tmp_path):
    run = python(ROOT / "examples" / "read_margin.py", "--largest", 8, cwd=tmp_path)
    margins = {line[:24].strip(): line[24:].split() for line in run.stdout.splitlines()}
    # With ideal wires, V/2 adds half an on-current for each other row.
    expected = [0.99 / (1 + (size - 1) / 2) for size in (2, 4, 8)]
    assert list(map(float, margins["no selector, V/2"])) == approx(expected, rel=0.01)
    assert float(margins["sinh selector, V/2"][-1]) > 0.9
    assert (tmp_path / "read_margin.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
def test_custom_device_on_two_ranks():
    run = python(ROOT / "examples" / "custom_device.py", ranks=2)
    ideal, thick, thin = map(float, re.findall(r"([\d.]+)%", run.stdout))
    assert ideal == 0 < thick < thin < 5 * thick
