"""Progress of long work, on standard error."""

from __future__ import annotations

import sys
from typing import Any

from tqdm import tqdm

_QUIET_SECONDS = 1.0  # work that ends sooner shows nothing


def progress_bar(total: int | None, unit: str, shown: bool = True, **settings: Any) -> Any:
    """Return a `tqdm` bar that appears on a terminal only. Under MPI, let one rank show it."""
    defaults = {"delay": _QUIET_SECONDS, "leave": False, "disable": None if shown else True}
    return tqdm(total=total, unit=f" {unit}", file=sys.stderr, **defaults | settings)
