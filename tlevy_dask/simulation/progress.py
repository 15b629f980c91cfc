"""The progress bar of a long call from Python."""

import sys
from typing import Any

from tqdm import tqdm

_QUICK = 1.0  # seconds; a call that ends sooner shows no bar unless one is asked for


def progress_bar(progress: bool | None, **look: Any) -> tqdm:
    """A bar on standard error. None shows it in a terminal or a notebook, after a second."""
    watched = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    shown = watched if progress is None else progress
    return tqdm(leave=False, disable=not shown, delay=0 if progress else _QUICK, **look)
