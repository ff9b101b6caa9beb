"""Sizes past which a file is refused before it can fill the memory."""

from __future__ import annotations

from petsc_mca.errors import InputError

BYTES = 2**30
VALUES = 2**27
LINES = 2**22
LINE_LENGTH = 2**24
WORKBOOK_BYTES = 2**28
WORKBOOK_CELLS = 2**23


def check_size(count: int, limit: int, what: str) -> None:
    """Refuse a file that has `count` of `what`, if that is more than `limit`."""
    if count > limit:
        raise InputError(
            f"it is too large: the limit is {limit:,} {what}. Save the array as an uncompressed "
            ".npy file, which is read in parts"
        )
