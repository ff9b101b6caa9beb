"""Measured files on the command line, and the advice that its messages give."""

import argparse
import re
import shlex
from pathlib import Path

import numpy as np
import pytest
from numpy.testing import assert_allclose

import petsc_mca as mca
from petsc_mca.cli.circuit import add_circuit_flags, add_source_flags, build_crossbar, build_sources
from tests.support import cli

# For each flag that takes a file: the others that it needs, and the shape and kind of its values.
LINEAR, STATES = "--resistance plain.csv", "--state ones.csv --device yakopcic"
GATED = f"{LINEAR} --r-transistor 100"
FILE_FLAGS = {
    "--resistance ": ("", (3, 3), 2500),
    "--conductance ": ("", (3, 3), 0.5),
    "--state ": ("--device yakopcic", (3, 3), 0.5),
    **{f"--{edge} ": (LINEAR, (1, 3), 0.5) for edge in ("inputs", "right", "top", "bottom")},
    **{f"--r-{edge} ": (LINEAR, (1, 3), 50) for edge in ("left", "right", "top", "bottom")},
    **{f"--{name} ": (STATES, (3, 3), 0.5) for name in ("a1", "a2", "b")},
    "--parameter b=": (f"{STATES} --parameter a1=ones.csv", (3, 3), 0.5),
    "--selector-i0 ": (f"{LINEAR} --selector sinh", (3, 3), 0.5),
    "--selector-v0 ": (f"{LINEAR} --selector sinh", (3, 3), 0.5),
    "--r-series ": (LINEAR, (3, 3), 2500),
    "--r-transistor ": (LINEAR, (3, 3), 2500),
    "--r-transistor-off ": (f"{GATED} --gate-cells mask.csv", (3, 3), 2500),
    "--gate-rows ": (GATED, (1, 3), None),
    "--gate-columns ": (GATED, (1, 3), None),
    "--gate-cells ": (GATED, (3, 3), None),
    "--stuck-on-cells ": (f"{LINEAR} --stuck-on-value 10", (3, 3), None),
    "--stuck-off-cells ": (LINEAR, (3, 3), None),
    "--stuck-on-value ": (f"{LINEAR} --stuck-on-cells mask.csv", (3, 3), 2500),
    "--stuck-off-value ": (f"{LINEAR} --stuck-off-cells mask.csv", (3, 3), 2500),
}


@pytest.fixture(autouse=True)
def _files(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    Path("plain.csv").write_text("1e4,2e4,3e4\n5e4,4e4,6e4\n9e4,8e4,7e4\n")
    Path("ones.csv").write_text("1,1,1\n" * 3)
    Path("mask.csv").write_text("1,0,1\n0,0,1\n1,1,0\n")


def circuit(words):
    """Return all the numbers that the flags give."""
    parser = argparse.ArgumentParser()
    add_circuit_flags(parser)
    add_source_flags(parser)
    args = parser.parse_args(["--inputs", "0.2", *words])
    crossbar = build_crossbar(args)
    current = crossbar.device.curve(slice(0, crossbar.shape[0]))(np.full(crossbar.shape, 0.2))[0]
    terminals = [getattr(crossbar, f"r_{edge}") for edge in ("left", "right", "top", "bottom")]
    return np.concatenate([current.ravel(), *terminals, *build_sources(args, crossbar)], axis=None)


def following_advice(flags):
    """Add the first flags that each message suggests, until there is none."""
    words, messages = shlex.split(flags), []
    while len(messages) < 4:
        try:
            numbers = circuit(words)
        except mca.InputError as error:
            messages.append(str(error))
            advice = re.search(r"--[a-z].*?(?= or --| \(in Python)", str(error))
            assert advice, messages
            words += shlex.split(advice[0])
        else:
            assert messages, "it was to be asked about"
            return numbers
    pytest.fail("\n".join(messages))


@pytest.mark.parametrize("flag", FILE_FLAGS)
@pytest.mark.parametrize("form", ["numbered header", "two variables", "old code page"])
def test_the_advice_reaches_the_file_that_it_is_about(flag, form):
    others, shape, scale = FILE_FLAGS[flag]
    lots = np.random.default_rng(0).uniform(0.4, 1, shape)
    values = (lots > 0.6) * 1.0 if scale is None else (scale * lots).round(3)
    np.savetxt("clean.csv", values, "%.9g", ",")
    text = Path("clean.csv").read_text()
    if form == "two variables":
        with open("odd", "wb") as file:
            np.savez(file, wanted=values, other=[7, 8])
    elif form == "numbered header":
        Path("odd").write_text("1,2,3\n" + text)
    else:
        Path("odd").write_bytes(text.replace(",", "\xa0,").encode("cp437"))
    expected = circuit(shlex.split(f"{others} {flag}clean.csv"))
    assert_allclose(following_advice(f"{others} {flag}odd"), expected, rtol=1e-14)


@pytest.mark.parametrize(
    "content",
    [
        "9,1e4\n10,2e4\n11,5e4\n12,inf\n",
        "20,7,1e4\n21,7,2e4\n22,7,5e4\n23,7,0\n",
        "wl,bl,R\n0,0,1e4\n0,1,2e4\n1,0,5e4\n1,1,0\n",
        "1e4,2e4\n5e4,n/a\n",
    ],
)
def test_the_advice_on_a_list_of_cells(content):
    Path("odd").write_text(content)
    assert_allclose(following_advice("--resistance odd")[:4], [2e-5, 1e-5, 4e-6, 0])


@pytest.mark.parametrize(
    "content",
    [
        "10,0.1,1e-6\n20,0.2,2e-6\n30,0.3,3e-6\n",
        "V,I (1e-6 A)\n100,1\n200,2\n300,3\n",
        "7,1\nV,I\n0.1,1e-6\n0.2,2e-6\n0.3,3e-6\n",
    ],
)
def test_the_advice_on_one_of_several_sweeps(content):
    Path("odd").write_text(content)
    Path("first.csv").write_text("I,V\n1e-7,0.2\n")
    flags = "--state mask.csv --device table --table first.csv --table odd"
    assert_allclose(following_advice(flags)[:3], [2e-6, 1e-7, 2e-6])


def test_sources_and_terminals_still_share_the_layout_flags_of_the_inputs():
    Path("V.csv").write_text("7,8,9\n0.1,0.2,0.3\n")
    Path("r.csv").write_text("10,20,30\n")
    flags = f"{LINEAR} --inputs V.csv --top V.csv --inputs-header-rows 1 --r-top r.csv"
    numbers = circuit(flags.split())
    assert_allclose(numbers[15:18], [10, 20, 30])
    assert_allclose(numbers[21:], [0.1, 0.2, 0.3, 0, 0, 0] * 2)


@pytest.mark.slow
@pytest.mark.parametrize("ranks", [1, 2])
def test_solve_and_plot_say_what_they_read_and_changed(ranks):
    Path("iv.csv").write_text(
        "t,I (uA),U\n1,-0.001,0\n2,1,0.1\n3,2,0.2\n4,9,0.3\n5,6,0.2\n6,3,0.1\n"
    )
    flags = ["--state", "mask.csv", "--device", "table", "--table", "iv.csv", "--inputs", "0.2"]
    summary = cli("solve", *flags, "--r-wire", "0", "--output", "I.npy", ranks=ranks).stdout
    assert_allclose(np.load("I.npy"), [[14e-6, 10e-6, 14e-6]])
    notes = cli("plot", "--table", "iv.csv", ranks=ranks).stderr
    for words in ("current from column 2 ('I (uA)') in uA", "readings at 0 V", "two states"):
        assert summary.count(words) == notes.count(words) == 1
    assert Path("curves.png").read_bytes().startswith(b"\x89PNG")
    assert "also an input" in cli("solve", *flags, "--output", "iv.csv", status=2).stderr


@pytest.mark.parametrize("ranks", [1, 2])
def test_output_edge(ranks):
    flags = ["solve", "--resistance", "plain.csv", "--bottom", "0.2", "--r-wire", "0"]
    summary = cli(*flags, "--output-edge", "left", "--output", "I.npy", ranks=ranks).stdout
    expected = -0.2 * (1 / np.loadtxt("plain.csv", delimiter=",")).sum(axis=1)
    assert_allclose(np.load("I.npy"), [expected])
    assert re.search(r"output edge +left", summary) and f"{expected[0]:.6g}" in summary
    assert float(re.search(r"from ideal +(\S+)%", summary)[1]) < 1e-10
    if ranks == 1:
        assert "the result is on --output-edge left" in cli(*flags).stdout
        assert "--r-top 0" in cli(*flags, "--output-edge", "top", status=2).stderr
