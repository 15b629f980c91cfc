"""The progress bar of a long call from Python."""

import sys
from typing import Any

from tqdm import tqdm

_DELAY_SECONDS = 1.0  # a call that ends sooner shows no bar unless one is asked for


def progress_bar(progress: bool | None, **tqdm_options: Any) -> tqdm:
    """Return a bar on standard error. None shows it in a terminal or a notebook, after a second."""
    is_interactive = "ipykernel" in sys.modules or bool(sys.stderr and sys.stderr.isatty())
    shown = is_interactive if progress is None else progress
    delay = 0 if progress else _DELAY_SECONDS
    return tqdm(leave=False, disable=not shown, delay=delay, **tqdm_options)
