"""PETSc's options as words of a command line or a file. This does not start PETSc."""

from __future__ import annotations

import re
from pathlib import Path

from petsc_mca.errors import InputError

# A dash and a name. -h asks for a program's own help, and -inf and -nan are values.
OPTION = re.compile(r"-(?!h$|inf$|nan$)[A-Za-z]\w*")
# PETSc may read these as late as its end, so one that is still unread need not be mistyped.
READ_AT_EXIT = re.compile(r"-(log_|options_|malloc_|memory_|objects_|citations|help)")


def parse(words: list[str]) -> dict[str, str]:
    """Return the options among `words`, without their dashes."""
    return {
        word[1:]: "" if OPTION.fullmatch(following) or following[:2] == "--" else following
        for word, following in zip(words, [*words[1:], ""], strict=False)
        if OPTION.fullmatch(word)
    }


def with_file(options: dict[str, str], inside: tuple[Path, ...] = ()) -> dict[str, str]:
    """Return `options` with the content of their options_file in its place. They win over it."""
    if "options_file" not in options:
        return options
    rest = dict(options)
    path = Path(rest.pop("options_file")).resolve()
    if path in inside:
        raise InputError(f"options_file {path} includes itself")
    try:
        words = re.sub("#.*", "", path.read_text()).split()
    except (OSError, UnicodeError) as error:
        raise InputError(f"options_file cannot be read: {error}") from None
    return with_file(parse(words), (*inside, path)) | rest
