"""The benchmark's harness checks answers, and says what it could not run."""

import pytest

from benchmarks.compare import CASES, plot, table
from benchmarks.timing import measure


@pytest.mark.slow
def test_a_comparison_is_checked_tabled_and_drawn(tmp_path):
    rows = {
        name: measure(name, "paper", [8], cap=60, repeat_for=0)
        for name in ("petsc_mca", "badcrossbar", "ICC(0)")
    }
    assert rows["ICC(0)"][8]["error"] < 1e-6
    assert rows["ICC(0)"][8]["steps"] > rows["petsc_mca"][8]["steps"]
    assert "| badcrossbar | cannot model it |" in table({"paper": rows}, [8])
    plot(dict.fromkeys(CASES, rows), "a caption", tmp_path / "compare.png")
    assert (tmp_path / "compare.png").read_bytes().startswith(b"\x89PNG")
