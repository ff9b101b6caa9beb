import errno
import os
import shutil
from contextlib import closing
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.store import checkpoint
from tests import reference

# The run of data/version-1.checkpoint, which is never to be written again.
STATE = np.arange(1, 13).reshape(4, 3) / 16
CROSSBAR = mca.Crossbar(mca.Yakopcic(STATE, 7e-4, 5e-4, 1.9), r_left=[0, 1, 2, 3])
VARIATION = mca.Variation(normal=0.1, lognormal=0.2, stuck_on=0.1, stuck_off=0.1, on=500.0)
SETTINGS = {"crossbar": CROSSBAR, "variation": VARIATION, "left": [0.5, -0.25, 1, 0.75], "seed": 5}
RUN_JSON = 3 * 8 + 4


def run(samples, path=None, **changes):
    return mca.monte_carlo(samples=samples, checkpoint=path, **SETTINGS | changes)


@pytest.fixture(scope="module")
def expected():
    return run(6).output_currents


@pytest.fixture
def path(tmp_path):
    return Path(shutil.copy(Path(__file__).parent / "data" / "version-1.checkpoint", tmp_path))


def test_version_1_resumes_and_its_samples_are_still_the_ones_drawn(path, expected):
    samples = run(6, path)
    assert samples.resumed == 4
    reference.assert_close(samples.output_currents, expected)


def test_version_2_resumes_likewise(tmp_path):
    path = shutil.copy(Path(__file__).parent / "data" / "version-2.checkpoint", tmp_path)
    changes = {
        "crossbar": mca.Crossbar(CROSSBAR.device, 10 * STATE),
        "variation": mca.Variation(lognormal=0.2, wire_spread=0.4, wire_breaks=0.1),
    }
    samples = run(6, path, **changes)
    assert samples.resumed == 4
    reference.assert_close(samples.output_currents, run(6, **changes).output_currents)


@pytest.mark.collective
def test_samples_can_be_added_and_fewer_read(shared_tmp_path, expected, comm):
    from mpi4py import MPI

    path = shared_tmp_path / "run"
    if comm.rank == 0:
        run(2, path, comm=MPI.COMM_SELF)
    for samples, resumed in (5, 2), (3, 3), (6, 5):
        result = run(samples, path)
        assert result.resumed == resumed
        assert np.array_equal(result.output_currents, expected[:samples])
    with pytest.raises(mca.InputError, match="seed"):
        run(6, path, seed=6)


def test_a_file_cut_anywhere_resumes(tmp_path, expected):
    path = tmp_path / "run"
    run(2, path)
    whole = path.read_bytes()
    header = len(whole) - 2 * RUN_JSON
    for size in 0, 5, 33, 90, header - 1, header, header + 1, header + RUN_JSON, len(whole) - 1:
        path.write_bytes(whole[:size])
        result = run(2, path)
        assert result.resumed == max(size - header, 0) // RUN_JSON
        assert np.array_equal(result.output_currents, expected[:2])
        assert path.read_bytes() == whole


def test_a_damaged_sample_is_solved_again(path, expected):
    content = bytearray(path.read_bytes())
    content[-2 * RUN_JSON] ^= 1
    path.write_bytes(content)
    with pytest.warns(mca.CrossbarWarning, match="damaged at sample 2"):
        reference.assert_close(run(4, path).output_currents, expected[:4])
    assert run(4, path).resumed == 4


def device(**changes):
    return {"crossbar": replace(CROSSBAR, device=replace(CROSSBAR.device, **changes))}


@pytest.mark.parametrize(
    ("changes", "named"),
    [
        ({"seed": 6}, r"seed \(5 there, 6 here\)"),
        ({"variation": replace(VARIATION, normal=0.2)}, r"normal \(0.1 there, 0.2 here\)"),
        ({"variation": replace(VARIATION, on=501.0)}, "stuck-on cells"),
        ({"variation": replace(VARIATION, off=1e9)}, "stuck-off cells"),
        ({"left": [0.5, 0.25, 1, 0.75]}, "left voltages"),
        ({"bottom": 0.1}, r"bottom voltages \(0.0 there, 0.1 here\)"),
        ({"crossbar": replace(CROSSBAR, r_bit_line=1)}, r"r_bit_line \(2.5 there, 1.0 here\)"),
        ({"crossbar": replace(CROSSBAR, r_left=0)}, "r_left"),
        ({"options": {"mca_accuracy": 1e-3}}, r"-mca_accuracy \(default there, 0.001 here\)"),
        (device(a2=7e-4), "devices"),
        (device(state=STATE[::-1]), "devices"),
        (device(state=STATE + 1e-9 * (STATE == 0.5)), "devices"),
    ],
)
def test_other_settings_are_refused_by_name_and_nothing_is_lost(path, changes, named):
    before = path.read_bytes()
    with pytest.raises(mca.InputError, match=rf"differs in: {named}\. "):
        run(6, path, **changes)
    assert path.read_bytes() == before


def test_another_processors_rounding_or_another_method_is_not_another_run(path):
    rounded = device(state=np.nextafter(STATE, 1))
    assert run(5, path, options={"ksp_type": "cg"}, **rounded).resumed == 4


def test_a_run_that_saved_nothing_binds_no_one(tmp_path):
    with pytest.raises(mca.InputError, match="mca_accuracy"):
        run(1, tmp_path / "run", options={"mca_accuracy": 5})
    assert run(1, tmp_path / "run").resumed == 0


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (b'"format_version": 1', b'"format_version": 99', "version 99.*upgrade"),
        (b'"settings"', b"settings", "damaged header"),
        (b"petsc_mca Monte", b"1,2,3", "not a checkpoint"),
    ],
)
def test_files_that_cannot_be_resumed_are_left_alone(path, old, new, message):
    content = path.read_bytes().replace(old, new)
    path.write_bytes(content)
    with pytest.raises(mca.InputError, match=message):
        run(6, path)
    assert path.read_bytes() == content


def test_a_second_job_is_refused_while_the_first_runs(path, monkeypatch):
    monkeypatch.setattr(checkpoint, "_LOCK_SECONDS", 0.0)
    with closing(checkpoint.Checkpoint(path)), pytest.raises(mca.InputError, match="in use"):
        run(6, path)
    assert run(6, path).resumed == 4


def failing(code):
    def call(*arguments):
        raise OSError(code, os.strerror(code))

    return call


def test_without_locks_two_jobs_do_not_spoil_each_other(path, expected, monkeypatch):
    monkeypatch.setattr(checkpoint.fcntl, "flock", failing(errno.ENOSYS))
    with closing(checkpoint.Checkpoint(path)) as slower:
        run(6, path)
        slower.write(4, expected[4:5])
    result = run(6, path)
    assert result.resumed == 6
    reference.assert_close(result.output_currents, expected)


@pytest.mark.collective
def test_a_full_disk_stops_all_ranks_and_keeps_the_samples(shared_tmp_path, monkeypatch):
    path = shared_tmp_path / "run"
    run(2, path)
    with monkeypatch.context() as patch, pytest.raises(mca.InputError, match="No space"):
        patch.setattr(checkpoint.os, "pwrite", failing(errno.ENOSPC))
        run(6, path)
    assert run(2, path).resumed == 2
