"""What is left of the memory, and who shares it."""

from types import SimpleNamespace

import numpy as np
import pytest

import petsc_mca as mca
from petsc_mca import room
from petsc_mca.grid.slab import Slab
from petsc_mca.runtime import memory

GIB = 2**30


@pytest.mark.parametrize(
    ("line", "folder", "limit", "usage", "prefix"),
    [
        ("0::/job/step", "job", "memory.max", "memory.current", ""),
        (
            "4:memory:/job/step",
            "memory/job",
            "memory.limit_in_bytes",
            "memory.usage_in_bytes",
            "total_",
        ),
    ],
)
def test_a_control_group_gives_what_it_does_not_use(tmp_path, line, folder, limit, usage, prefix):
    for name, text in {
        "proc/meminfo": f"MemAvailable: {100 * 2**20} kB",
        "proc/self/cgroup": f"3:cpu:/other\n{line}\n",
        f"sys/fs/cgroup/{folder}/{limit}": 8 * GIB,
        f"sys/fs/cgroup/{folder}/{usage}": 7 * GIB,
        f"sys/fs/cgroup/{folder}/memory.stat": f"anon 5\n{prefix}inactive_file {2 * GIB}\n",
        f"sys/fs/cgroup/{folder}/step/{limit}": "max",
    }.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(str(text))
    assert sorted(room.memory_pools(tmp_path).values()) == [3 * GIB, 100 * GIB]


@pytest.mark.collective
def test_the_ranks_of_a_node_add_up_but_each_has_its_own_group(comm, monkeypatch):
    monkeypatch.setattr(memory, "memory_pools", lambda: {"node": comm.size * GIB, comm.rank: GIB})
    memory.check_memory(comm, GIB, "it", "")
    monkeypatch.setattr(memory, "memory_pools", lambda: {"node": comm.size * 2**20 - 1})
    crossbar = mca.gallery.make("typical", 4).crossbar
    with pytest.raises(mca.InputError, match="32,768 samples"):  # of 1 MiB on each rank
        mca.monte_carlo(crossbar, mca.Variation(normal=0.1), 2**15, 0.1)


def test_joining_rows_counts_rows_and_so_stays_within_32_bits():
    seen = []

    def allgatherv(mine, joined):
        seen.extend([mine[1], [*joined[1]], [*joined[2]], joined[3].Get_size()])

    Slab(SimpleNamespace(Allgatherv=allgatherv), np.array([0, 2, 5]), 7).whole(np.ones((2, 3, 7)))
    assert seen == [2, [2, 3], [0, 2], 8 * 21]
