"""The one place that sets Numba's options."""

from collections.abc import Callable
from typing import Any

import numba


def jit(function: Callable[..., Any]) -> Any:
    """Compile ``function`` on first use: serial, without the GIL, and with IEEE arithmetic."""
    return numba.njit(function, nogil=True, error_model="numpy", cache=True)
