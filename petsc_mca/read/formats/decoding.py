"""From a path to bytes, and from bytes to text."""

from __future__ import annotations

import bz2
import codecs
import gzip
import io
import lzma
import os
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from petsc_mca.errors import InputError
from petsc_mca.read import limits
from petsc_mca.read.options import ReadOptions

_GZIP = b"\x1f\x8b"
_PACKERS: dict[bytes, Any] = {_GZIP: gzip, b"BZh": bz2, b"\xfd7zXZ\0": lzma}
_BEST_GZIP_RATIO = 1032

# UTF-32 comes first, since its little-endian mark starts with that of UTF-16.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


@contextmanager
def reading_as(kind: str) -> Iterator[None]:
    """Turn whatever a library raises over a damaged file into an `InputError`."""
    try:
        yield
    except InputError:
        raise
    except Exception as error:  # parsers of binary formats raise nearly every type
        cause = str(error) or type(error).__name__
        raise InputError(f"it is damaged, cut short or not {kind} ({cause})") from None


def read_bytes(path: str) -> bytes:
    """Return the content of a file or pipe, unpacked if it is compressed."""
    with open(path, "rb") as file:
        size = os.fstat(file.fileno()).st_size  # 0 for a pipe
        limits.check_size(size, limits.BYTES, "bytes")
        content = file.read(size) if size else _drain(file, "bytes")
    for magic, packer in _PACKERS.items():
        if content.startswith(magic):
            # gzip ends with the unpacked size, which saves unpacking a file only to refuse it.
            declared = int.from_bytes(content[-4:], "little") if magic == _GZIP else 0
            if declared <= _BEST_GZIP_RATIO * len(content):
                limits.check_size(declared, limits.BYTES, "bytes unpacked (or it is cut short)")
            with reading_as("a compressed file"), packer.open(io.BytesIO(content)) as file:
                return _drain(file, "bytes unpacked")
    return content


def _drain(file: Any, what: str) -> bytes:
    content = io.BytesIO()
    while chunk := file.read(2**20):
        content.write(chunk)
        limits.check_size(content.tell(), limits.BYTES, what)
    return content.getvalue()


def decode(content: bytes, options: ReadOptions) -> str:
    """Return the text of a file, with plain line ends."""
    encoding = _marked_encoding(content) or options.encoding or _wide_encoding(content)
    try:
        text = content.decode(encoding or "utf-8")
    except UnicodeError as error:
        if encoding:
            raise InputError(
                f"it is not {encoding} text ({error}); if it is whole, name its encoding, "
                f"such as {options.flag('encoding', 'cp1252')}"
            ) from None
        # Safe as a guess: the only other characters that this code page lets into a number are
        # the micro sign and the no-break space, and its relatives have them in the same place.
        text = content.removeprefix(codecs.BOM_UTF8).decode("cp1252", errors="replace")
    if "\0" in text:
        raise InputError(
            "it is neither text nor a workbook, .npy, .npz, .mat or HDF5 (it holds zero bytes)"
        )
    if "\r" in text:
        # Python's csv module writes the first of these on Windows.
        text = text.replace("\r\r\n", "\n").replace("\r\n", "\n").replace("\r", "\n")
    return text.replace("\ufeff", "").removesuffix("\x1a")  # DOS ends a file with Ctrl-Z


def _marked_encoding(content: bytes) -> str | None:
    return next((name for mark, name in _MARKS.items() if content.startswith(mark)), None)


def _wide_encoding(content: bytes) -> str | None:
    """Recognise UTF-16 without a mark: every other byte of its digits is zero."""
    even, odd = content[0:4096:2], content[1:4096:2]
    for name, high, low in (("utf-16-le", odd, even), ("utf-16-be", even, odd)):
        if 2 * high.count(0) > len(high) and 8 * low.count(0) < len(low):
            return name
    return None
