import os
import random
import signal
import subprocess
import sys
import time
from contextlib import suppress

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.cli.main import main
from tests.support import ENVIRONMENT, approx, cli, mpiexec

RUN = "montecarlo --case typical --size 12x9 --lognormal 0.3 --stuck-off 0.05 --seed 3"

# Each rank leaves its number in a file, and saves after every sample so that kills meet writes.
VICTIM = """
import os, sys
from petsc_mca.cli.main import main
from petsc_mca.studies import montecarlo
montecarlo._ROUND_SECONDS = 0
open(f"{os.getpid()}.pid", "w").close()
main()
"""


def from_python(samples):
    case = mca.gallery.make("typical", (12, 9), 3)
    variation = mca.Variation(lognormal=0.3, stuck_off=0.05)
    return mca.monte_carlo(case.crossbar, variation, samples, case.left, seed=3).output_currents


@pytest.fixture
def command(tmp_path, monkeypatch, capsys):
    """Run the command in this process, in an empty folder."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "argv", ["petsc-mca"])

    def run(words, status=0):
        assert main(words.split()) == status, capsys.readouterr()
        return capsys.readouterr()

    return run


def kill_at_random(folder, ranks, checkpoint):
    """Start a long run, and kill it a random while after it has saved something new."""
    goal = (checkpoint.stat().st_size if checkpoint.exists() else 1000) + 200
    words = f"{RUN} --samples 1000000 --checkpoint {checkpoint.name}".split()
    with subprocess.Popen(
        [*mpiexec(ranks), sys.executable, "-c", VICTIM, *words],
        cwd=folder,
        env=ENVIRONMENT,
        stdin=subprocess.DEVNULL,
    ) as job:
        try:
            deadline = time.monotonic() + 120
            while not (checkpoint.exists() and checkpoint.stat().st_size > goal):
                assert job.poll() is None and time.monotonic() < deadline
                time.sleep(0.01)
            time.sleep(random.Random(ranks).uniform(0, 0.1))
        finally:
            for file in list(folder.glob("*.pid")):
                with suppress(ProcessLookupError):
                    os.kill(int(file.stem), signal.SIGKILL)
                file.unlink()
            job.terminate()


@pytest.mark.slow
def test_killed_jobs_resume_on_other_ranks_with_the_same_samples(tmp_path):
    checkpoint = tmp_path / "run"
    kill_at_random(tmp_path, 1, checkpoint)
    kill_at_random(tmp_path, 2, checkpoint)
    saved = len(checkpoint.read_bytes().split(b"\n", 2)[2]) // (9 * 8 + 4)
    words = f"{RUN} --samples {saved + 10} --checkpoint run --output all.npy".split()
    result = cli(*words, ranks=3, cwd=tmp_path)
    assert f"{saved} of {saved + 10} samples are in the checkpoint" in result.stderr
    assert result.stdout.count(f"({saved} resumed)") == 1
    assert np.array_equal(np.load(tmp_path / "all.npy"), from_python(saved + 10))


def test_files_and_tables_hold_the_samples_and_their_statistics(command, tmp_path):
    results = "--output all.csv --statistics table.csv --plot spread.png"
    out = command(f"{RUN} --samples 21 --quantiles 0,0.5 --histogram-of 4 --bins 5 {results}").out
    samples = from_python(21)
    assert np.array_equal(np.loadtxt("all.csv", delimiter=","), samples)
    assert (tmp_path / "table.csv").read_text().startswith("bit_line,mean,deviation,q0,q0.5\n")
    ordered = np.sort(samples, axis=0)
    table = np.column_stack(
        [range(9), samples.mean(axis=0), samples.std(axis=0, ddof=1), ordered[0], ordered[10]]
    )
    np.testing.assert_allclose(np.loadtxt("table.csv", delimiter=",", skiprows=1), table)
    _, shown, histogram = (part.splitlines() for part in out.split("\n\n"))
    np.testing.assert_allclose(np.loadtxt(shown[1:]), table, rtol=1e-5)
    assert histogram[0] == "histogram of bit line 4"
    counts = [int(line.split()[4]) for line in histogram[1:]]
    assert counts == np.histogram(samples[:, 4], 5)[0].tolist()
    assert (tmp_path / "spread.png").read_bytes().startswith(b"\x89PNG")


def test_stuck_cells_of_a_nonlinear_model_under_a_batch(command):
    np.save("state.npy", np.full((3, 2), 0.25))
    np.save("inputs.npy", inputs := np.array([[0.1, 0.2, 0.3], [0.5, -0.4, 0.6]]))
    circuit = "--device yakopcic --state state.npy --a1 1e-4 --a2 1e-4 --b 2 --r-wire 0"
    faults = "--stuck-on 1 --stuck-on-value 0.75"
    out = command(
        f"montecarlo {circuit} --inputs inputs.npy {faults} --samples 2 --output I.npy"
    ).out
    expected = 0.75e-4 * np.sinh(2 * inputs).sum(axis=1)
    np.testing.assert_allclose(np.load("I.npy"), np.broadcast_to(expected[:, None], (2, 2, 2)))
    assert "histogram of input vector 0, bit line 0" in out


def test_drift_has_its_closed_form_and_binds_a_checkpoint(command):
    np.savetxt("g.csv", np.full((50, 4), 1e-4), delimiter=",")
    np.savetxt("v.csv", np.ones(50))
    words = "montecarlo --conductance g.csv --inputs v.csv --r-wire 0 --samples 200"
    words += " --checkpoint run --drift 0.05 --drift-spread 0.02 --output i.npy --age "
    command(words + "1e5")
    mean, sigma = -0.05 * np.log(1e5), 0.02 * np.log(1e5)  # of a cell's log-normal factor
    assert np.load("i.npy").mean() == approx(5e-3 * np.exp(mean + sigma**2 / 2), rel=4e-3)
    assert "age" in command(words + "1e6", status=2).err


def test_a_resume_with_other_settings_is_refused(command):
    command(f"{RUN} --samples 1 --checkpoint run")
    err = command(f"{RUN} --checkpoint run --r-word-line 1", status=2).err
    assert "r_word_line (2.5 there, 1.0 here)" in err


@pytest.mark.slow
def test_no_convergence_names_the_sample_and_ends_the_job():
    result = cli(*RUN.split(), "-pc_type", "none", "-ksp_max_it", 1, ranks=2, status=3)
    assert result.stderr.count("error: sample 0: ") == 1 and result.stdout == ""


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        ("--lognormal 0 --stuck-off 0", "nothing varies"),
        ("--stuck-on 0.1", "needs --stuck-on-value"),
        ("--stuck-on 0.1 --stuck-on-value -1", "--stuck-on-value: conductance is negative"),
        ("--samples 0", "samples must be"),
        ("--quantiles 5,95", "between 0 and 1"),
        ("--quantiles median", "write it like"),
        ("--histogram-of 9", "from 0 to 8"),
        ("--bins 0", "--bins is 0"),
        ("--plot spread.doc", "must end in"),
        ("--output a.csv --checkpoint a.csv", "both name a.csv"),
        ("--checkpoint absent/run", "cannot be written"),
    ],
)
def test_bad_flags_are_refused_before_any_work(command, tmp_path, flags, message):
    assert message in command(f"{RUN} {flags}", status=2).err
    assert not list(tmp_path.iterdir())
