"""The order of writes and locks that keeps NFS from losing data."""

import errno
import fcntl
import os
import sys
from pathlib import Path

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca.store import npy
from petsc_mca.store.checkpoint import Checkpoint
from petsc_mca.store.save import check_run_destination
from tests import reference

CROSSBAR, LEFT = mca.gallery.make("typical", (9, 5))


def test_bytes_change_only_while_their_whole_pages_are_locked(tmp_path, monkeypatch):
    path, seen = tmp_path / "a.npy", []
    npy.create(path, (20_000,))

    def lockf(descriptor, operation, length, start):
        seen.append((operation, start, start + length, np.flatnonzero(np.load(path)).tolist()))

    monkeypatch.setattr(fcntl, "lockf", lockf)
    npy.fill(path, [(3, np.ones(1)), (8175, np.ones(2))])  # the second straddles byte 65,536
    assert seen == [
        (fcntl.LOCK_EX, 0, 2**16, []),
        (fcntl.LOCK_UN, 0, 2**16, [3]),
        (fcntl.LOCK_EX, 0, 2**17, [3]),
        (fcntl.LOCK_UN, 0, 2**17, [3, 8175, 8176]),
    ]


def logging(log, rank, function):
    def logged(*arguments):
        with log.open("a") as file:
            file.write(f"{rank} ")
        function(*arguments)
        with log.open("a") as file:
            file.write(f"{rank} ")

    return logged


@pytest.mark.collective
def test_ranks_take_turns_if_one_has_no_locks(shared_tmp_path, comm, monkeypatch):
    def refuse(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    if comm.rank == comm.size - 1:
        monkeypatch.setattr(fcntl, "lockf", refuse)
    monkeypatch.setattr(npy, "fill", logging(shared_tmp_path / "log", comm.rank, npy.fill))
    mca.save(mca.solve(CROSSBAR, LEFT), shared_tmp_path / "run")
    order = list(map(int, (shared_tmp_path / "log").read_text().split()))
    assert order == sorted(order) and set(order) == set(range(comm.size))
    curve = reference.ohmic(np.asarray(CROSSBAR.device.conductance))
    expected = reference.solve(CROSSBAR, curve, LEFT)
    reference.assert_same_state(mca.load(shared_tmp_path / "run"), expected)


@pytest.mark.collective
def test_an_export_is_open_for_writing_on_one_rank_at_a_time(shared_tmp_path, comm, monkeypatch):
    log, plain = shared_tmp_path / "log", Path.open

    class Logged:
        def __init__(self, file):
            self.file, self.fileno = file, file.fileno

        def __enter__(self):
            return self

        def writelines(self, lines):
            logging(log, comm.rank, lambda: (self.file.writelines(lines), self.file.flush()))()

        def __exit__(self, *_):
            self.file.close()

    def opened(path, mode="r", *more, **keywords):
        file = plain(path, mode, *more, **keywords)
        return Logged(file) if mode == "ab" and path.suffix == ".part" else file

    monkeypatch.setattr(Path, "open", opened)
    mca.export_system(mca.solve(CROSSBAR, LEFT), shared_tmp_path / "J.mtx")
    sections = [str(rank) for rank in range(comm.size) for _ in ("begins", "ends")]
    assert log.read_text().split() == 3 * sections


@pytest.mark.collective
def test_other_ranks_never_look_up_a_folder_of_the_rehearsal(shared_tmp_path, comm, monkeypatch):
    solution, names = mca.solve(CROSSBAR, LEFT), []
    for function in ("stat", "lstat", "open"):
        plain = getattr(os, function)
        monkeypatch.setattr(
            os,
            function,
            lambda p, *a, plain=plain, **k: (names.append(str(p)), plain(p, *a, **k))[1],
        )
    folder = shared_tmp_path / "unborn" / "run"
    check_run_destination(folder, CROSSBAR, solution.sources, comm)
    monkeypatch.undo()
    assert any("unborn" in name for name in names) == (comm.rank == 0)
    assert not any(shared_tmp_path.iterdir())


def test_a_checkpoint_is_locked_before_it_is_read_and_synced_before_it_is_let_go(tmp_path):
    calls, watched = [], (fcntl.flock, os.pread, os.pwrite, os.fsync, os.close)
    sys.setprofile(
        lambda _, event, call: event == "c_call" and call in watched and calls.append(call)
    )
    checkpoint = Checkpoint(tmp_path / "samples")
    checkpoint.start({}, 1)
    checkpoint.write(0, np.ones((2, 3)))
    checkpoint.close()
    sys.setprofile(None)
    assert calls == [fcntl.flock, os.pread, *[os.pwrite, os.fsync] * 2, os.close]
