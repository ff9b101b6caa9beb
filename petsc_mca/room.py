"""The memory that is left to this process. `runtime.memory` shares it out among a node's ranks."""

from __future__ import annotations

import re
from contextlib import suppress
from pathlib import Path

from petsc_mca.errors import InputError

SURELY_THERE = 2**25
"""Bytes, for which asking the system would take longer than the work."""

# Of control groups: their mount, the files of the limit and the usage, and the cache's keys.
_VERSION_2 = "sys/fs/cgroup", "memory.max", "memory.current", "(?:in)?active_file"
_VERSION_1 = (
    "sys/fs/cgroup/memory",
    "memory.limit_in_bytes",
    "memory.usage_in_bytes",
    "total_(?:in)?active_file",
)


def check_room(needed: int, subject: str, remedy: str) -> None:
    """Refuse work for which this process cannot have the `needed` bytes."""
    if needed >= SURELY_THERE and needed > (left := min(memory_pools().values(), default=needed)):
        raise lack_of_memory(subject, needed, left, remedy)


def lack_of_memory(subject: str, needed: int, available: int, remedy: str) -> InputError:
    return InputError(
        f"{subject} needs at least {needed / 2**30:,.1f} GiB of memory on a node, and "
        f"{available / 2**30:,.1f} GiB are available; {remedy}"
    )


def memory_pools(root: Path = Path("/")) -> dict[object, int]:
    """Return the bytes left on the node, and in each control group around this process.

    Slurm and containers set their limits on such groups. Ranks that share one have its key.
    """
    pools: dict[object, int] = {}
    with suppress(OSError):
        if found := re.search(r"MemAvailable: *(\d+) kB", (root / "proc/meminfo").read_text()):
            pools["node"] = 1024 * int(found[1])
    with suppress(OSError):
        for line in (root / "proc/self/cgroup").read_text().splitlines():
            _, controllers, name = line.split(":", 2)
            if controllers and "memory" not in controllers.split(","):
                continue
            mount, *files = _VERSION_1 if controllers else _VERSION_2
            group = Path(name.lstrip("/"))
            for place in (root / mount / parent for parent in (group, *group.parents)):
                with suppress(OSError, ValueError):  # not mounted here, or "max"
                    pools[place.stat().st_ino] = _left_in_group(place, *files)
    return pools


def _left_in_group(place: Path, limit_file: str, usage_file: str, cache_keys: str) -> int:
    """Cached files count as used, but give way."""
    limit, usage = (int((place / file).read_text()) for file in (limit_file, usage_file))
    cached = re.findall(rf"(?m)^{cache_keys} (\d+)", (place / "memory.stat").read_text())
    return max(limit - usage + sum(map(int, cached)), 0)
