"""Making and saving a figure, without pyplot and without touching a global setting."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING

from petsc_mca.extras import require
from petsc_mca.store.write import PathLike, atomic_file, check_destination

if TYPE_CHECKING:
    from matplotlib.figure import Figure

SUFFIXES = (".png", ".pdf", ".svg")


def new_figure(width: float, height: float) -> Figure:
    """Return an empty figure of this size in inches, which lays out its own axes."""
    matplotlib = require("matplotlib.figure", "plot")
    return matplotlib.Figure(figsize=(width, height), dpi=120, layout="constrained")


def check_picture(path: PathLike) -> None:
    """Refuse now a picture that could not be drawn or written after the work."""
    require("matplotlib", "plot")
    check_destination(path, SUFFIXES)


def save_figure(figure: Figure, path: PathLike) -> None:
    """Write `figure` atomically, in the format that the name ends in. One rank calls this."""
    check_picture(path)
    with atomic_file(path) as file:
        figure.savefig(file, format=Path(path).suffix[1:].lower())
