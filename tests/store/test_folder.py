"""A save that is killed, runs out of room or meets a user's files loses nothing."""

import errno
import os
import re
import resource
import shutil
import subprocess
from contextlib import contextmanager

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.devices.parameters import LazyArray
from petsc_mca.store.write import write_array
from tests.support import python

# Saves `new` over copies of `old`, with a SIGKILL before the first change to the disk, then before
# the second, and so on until a save gets through. Forking spares a start of Python for each.
KILLER = """
import itertools, os, shutil, signal, sys
import petsc_mca as mca

new = mca.load("new")
mca.save(new, "warm")
os.fsync = lambda descriptor: None  # only a power cut would tell, and it is slow
CHANGES = {"os.rename", "os.symlink", "os.link", "os.mkdir", "os.remove", "os.rmdir"}

def die_at(step):
    count = itertools.count()
    def hook(event, arguments):
        if event in CHANGES or (event == "open" and arguments[2] & (os.O_WRONLY | os.O_RDWR)):
            if next(count) == step:
                os.kill(os.getpid(), signal.SIGKILL)
    sys.addaudithook(hook)

for step in itertools.count():
    folder = shutil.copytree("old", f"killed/{step:03}")
    if os.fork() == 0:
        try:
            die_at(step)
            mca.save(new, folder)
        finally:
            os._exit(0)
    if not os.WIFSIGNALED(os.wait()[1]):
        break
"""


def solved(model, size=4):
    return mca.solve(mca.Crossbar(model(np.full((size, size), 1e-3))), 0.3)


def contents(folder):
    """What any program sees in `folder`, less the time of the save and PETSc's version.

    A process that has not started PETSc names petsc4py's, whose last digit may differ.
    """
    return {
        path.name: re.sub(rb'"(saved_at|petsc)": .*', b"", path.read_bytes())
        for path in folder.iterdir()
        if path.is_file()
    }


@pytest.mark.slow
@pytest.mark.parametrize("has_earlier_run", [True, False])
def test_a_kill_at_any_step_leaves_the_old_run_or_the_new(tmp_path, has_earlier_run, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    for name in ("old", "new"):
        (tmp_path / name).mkdir()
        (tmp_path / name / "mine.npy").write_text("a user's file")
    if has_earlier_run:
        mca.save(solved(mca.Linear), tmp_path / "old")
    solution = solved(mca.Yakopcic, 3)
    mca.save(solution, tmp_path / "new")
    python("-c", KILLER, cwd=tmp_path)

    old, new = contents(tmp_path / "old"), contents(tmp_path / "new")
    is_new = []
    for folder in sorted((tmp_path / "killed").iterdir()):
        assert contents(folder) in (old, new), folder
        is_new.append(contents(folder) == new)
        if is_new[-1] or has_earlier_run:
            assert mca.load(folder).device_currents.shape == ((3, 3) if is_new[-1] else (4, 4))
        mca.save(solution, folder)
        assert contents(folder) == new
        assert all(path.is_file() and not path.is_symlink() for path in folder.iterdir())
    assert is_new == sorted(is_new) and 10 < sum(is_new) < len(is_new) - 10


@pytest.fixture
def small_disk(tmp_path):
    """A file system of 1 MiB and 100 files."""
    command = ["mount", "-t", "tmpfs", "-o", "size=1m,nr_inodes=100", "tmpfs", tmp_path]
    if not shutil.which("mount") or subprocess.run(command, capture_output=True).returncode:
        pytest.skip("mounting is not allowed here; the limit on a file's size stands in")
    yield tmp_path
    subprocess.run(["umount", "--lazy", tmp_path], check=True)


@contextmanager
def refused_without_loss(folder, cause):
    before = contents(folder), sorted(folder.iterdir())
    with pytest.raises(mca.InputError, match=cause):
        yield
    assert (contents(folder), sorted(folder.iterdir())) == before


def test_a_disk_that_is_full_or_fills_up_leaves_the_earlier_run(small_disk):
    run, armed = small_disk / "run", []
    mca.save(solved(mca.Linear), run)
    with refused_without_loss(run, "no space left"):
        mca.save(solved(mca.Linear, 200), run)

    def conductance(rows):
        if armed and any(run.glob(".*")):  # another program takes the room during the save
            (small_disk / "other").write_bytes(bytes(shutil.disk_usage(run).free))
        return np.full((rows.stop - rows.start, 64), 1e-4)

    solution = mca.solve(mca.Crossbar(mca.Linear(LazyArray((64, 64), conductance))), 0.3)
    armed.append(True)
    with refused_without_loss(run, "No space left on device"):
        mca.save(solution, run)
    with refused_without_loss(run, "No space left on device"):
        write_array(run / "output_currents.npy", np.ones(10**6))


def test_running_out_of_inodes_at_any_step_leaves_the_earlier_run(small_disk):
    run, old, new = small_disk / "run", solved(mca.Linear), solved(mca.Yakopcic)
    mca.save(old, run)
    before = contents(run)
    fillers = [small_disk / str(k) for k in range(os.statvfs(run).f_ffree)]
    for filler in fillers:
        filler.touch()
    while True:
        try:
            mca.save(new, run)
            break
        except mca.InputError as error:
            assert "No space left" in str(error) and contents(run) == before
            fillers.pop().unlink()
    assert len(fillers) < 70 and type(mca.load(run).crossbar.device) is mca.Yakopcic


def test_a_limit_on_file_size_leaves_the_earlier_run(tmp_path):
    mca.save(solved(mca.Linear), tmp_path)
    large, limits = solved(mca.Linear, 400), resource.getrlimit(resource.RLIMIT_FSIZE)
    with refused_without_loss(tmp_path, "too large"):
        resource.setrlimit(resource.RLIMIT_FSIZE, (10**6, limits[1]))
        try:
            mca.save(large, tmp_path)
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, limits)


@pytest.mark.parametrize(
    ("name", "text", "cause"),
    [
        ("output_currents.npy", "measured", "not part of a saved run"),
        ("run.json", '{"learning_rate": 0.1}', "choose another folder"),
        ("run.json", '{"format_version": 99}', "newer"),
    ],
)
def test_a_users_file_with_one_of_our_names_is_kept(tmp_path, name, text, cause):
    (tmp_path / name).write_text(text)
    with refused_without_loss(tmp_path, cause):
        mca.save(solved(mca.Linear), tmp_path)


def unsupported(*arguments, **options):
    raise OSError(errno.EPERM, "Operation not permitted")


def test_a_run_is_replaced_without_hard_links(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "link", unsupported)
    for size in (4, 3):
        mca.save(solved(mca.Linear, size), tmp_path)
        assert np.load(tmp_path / "device_currents.npy").shape == (size, size)


def test_without_symbolic_links_a_run_is_saved_but_never_replaced(tmp_path, monkeypatch):
    monkeypatch.setattr(type(tmp_path), "symlink_to", unsupported)
    mca.save(solved(mca.Linear), tmp_path)
    with refused_without_loss(tmp_path, "choose a new folder"):
        mca.save(solved(mca.Linear, 3), tmp_path)
    assert mca.load(tmp_path).device_currents.shape == (4, 4)
