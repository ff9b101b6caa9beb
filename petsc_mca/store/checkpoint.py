"""The file in which a Monte Carlo run keeps its samples.

Version 1 is a line that names the format, a line of JSON with `format_version` and `settings`, and
then a record for each sample in order: its values as little-endian doubles, and a little-endian
CRC-32 of the two lines, the sample's number (8 bytes) and the values.

Version 2 has the same layout, and settings that version 1 does not know: of unequal or varied
wires, of gate-driven arrays, and of drift.

A record has one place and one content, and none is ever moved or removed. So a kill can spoil only
the last. One rank holds a lock from before it reads until it has written all. Where the file system
has no locks, two jobs write the same bytes, and a record that a stale page undoes fails its check.
"""

from __future__ import annotations

import fcntl
import json
import os
import time
import zlib
from typing import Any

import numpy as np

from petsc_mca.checks import Array
from petsc_mca.errors import InputError
from petsc_mca.store.network_files import NO_LOCKS
from petsc_mca.store.write import PathLike, as_path, writing

FORMAT_VERSION = 2

_MAGIC = b"petsc_mca Monte Carlo checkpoint\n"
_LONGEST_HEADER = 2**16
_LOCK_SECONDS = 5.0  # the ranks of a killed job can outlive their launcher by a moment


class Checkpoint:
    """An open checkpoint, locked until `close`. Not collective: one rank keeps it.

    Attributes
    ----------
    settings
        Those of the stored samples, or None if there are none yet.
    damaged
        Whether `read` stopped at a whole record that failed its check.
    """

    def __init__(self, path: PathLike) -> None:
        self.path, self.damaged = as_path(path), False
        with writing(path):
            if os.path.exists(path) and not os.path.isfile(path):
                raise InputError(f"the checkpoint {path} exists and is not a regular file")
            self._descriptor = os.open(path, os.O_RDWR | os.O_CREAT, 0o666)
            try:
                self._lock()
                self._header, self.settings = self._read_header()
            except BaseException:
                self.close()
                raise

    def start(self, settings: dict[str, Any], version: int) -> None:
        """Give its settings to a checkpoint that has no samples."""
        description = {"format_version": version, "settings": settings}
        self._header, self.settings = _MAGIC + json.dumps(description).encode() + b"\n", settings
        with writing(self.path):
            os.ftruncate(self._descriptor, 0)
            self._write(self._header, 0)

    def read(self, samples: Array) -> int:
        """Fill the first rows of `samples` from the sound records, and return their number."""
        size = _record_size(samples)
        with writing(self.path), open(self._descriptor, "rb", closefd=False) as file:
            file.seek(len(self._header))
            for k in range(len(samples)):
                record = file.read(size)
                if record != self._record(k, record[:-4]) or len(record) < size:
                    self.damaged = len(record) == size
                    return k
                samples[k] = np.frombuffer(record[:-4], "<f8")
        return len(samples)

    def write(self, first: int, samples: Array) -> None:
        """Store the rows of `samples` as number `first` and on, and wait for the disk."""
        rows = enumerate(samples.astype("<f8"), first)
        records = b"".join(self._record(k, row.tobytes()) for k, row in rows)
        with writing(self.path):
            self._write(records, len(self._header) + first * _record_size(samples))

    def close(self) -> None:
        os.close(self._descriptor)

    def _record(self, k: int, values: bytes) -> bytes:
        check = zlib.crc32(values, zlib.crc32(self._header + k.to_bytes(8, "little")))
        return values + check.to_bytes(4, "little")

    def _write(self, content: bytes, offset: int) -> None:
        rest = memoryview(content)
        while rest:
            written = os.pwrite(self._descriptor, rest, offset)
            rest, offset = rest[written:], offset + written
        os.fsync(self._descriptor)

    def _lock(self) -> None:
        deadline = time.monotonic() + _LOCK_SECONDS
        while True:
            try:
                return fcntl.flock(self._descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
            except BlockingIOError:
                if time.monotonic() > deadline:
                    message = f"the checkpoint {self.path} is in use by another job"
                    raise InputError(message) from None
                time.sleep(0.05)
            except OSError as error:  # clusters mount some file systems without locks
                if error.errno not in NO_LOCKS:
                    raise
                return None

    def _read_header(self) -> tuple[bytes, dict[str, Any] | None]:
        start = os.pread(self._descriptor, _LONGEST_HEADER, 0)
        if not _MAGIC.startswith(start[: len(_MAGIC)]):
            raise InputError(f"{self.path} exists and is not a checkpoint; it was left as it is")
        line, end, records = start[len(_MAGIC) :].partition(b"\n")
        if not end and line.isascii() and len(start) < _LONGEST_HEADER:  # killed in `start`
            return b"", None
        try:
            description = json.loads(line)
            version = description["format_version"]
            settings = (
                dict(description["settings"]) if version in range(1, FORMAT_VERSION + 1) else None
            )
        except (ValueError, KeyError, TypeError):
            raise InputError(f"the checkpoint {self.path} has a damaged header") from None
        if settings is None:
            raise InputError(
                f"the checkpoint {self.path} has format version {version}, and this release reads "
                f"versions 1 to {FORMAT_VERSION}; upgrade petsc_mca"
            )
        return _MAGIC + line + end, settings if records else None


def _record_size(samples: Array) -> int:
    return 8 * samples.shape[1] + 4
