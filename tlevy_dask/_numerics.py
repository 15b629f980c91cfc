"""Small numerical routines that several layers share. This module imports none of them."""

import numpy as np

from tlevy_dask._types import Floats


def log_sum_exp(
    logs: Floats,
    *,
    weights: Floats | None = None,
    scale: Floats | None = None,
    shift: Floats | None = None,
    floor: float | None = None,
) -> Floats:
    """Return ``log(scale * sum(weights * exp(logs)))``, summed along each row of ``logs``.

    Each row is lowered by ``shift`` before it is exponentiated, so that nothing overflows. The
    default shift is the row's maximum; pass a finite one if that maximum can be infinite. Lowered
    logs below ``floor`` are raised to it, which spares ``exp`` its slow path for underflow.

    ``scipy.special.logsumexp`` is not used because grids, and so draws, depend on the last bits
    of this sum, and the order of SciPy's operations is not ours to fix.
    """
    if shift is None:
        shift = logs.max(axis=1)
    lowered = logs - shift[:, None]
    if floor is not None:
        lowered = np.maximum(lowered, floor)
    terms = np.exp(lowered)
    if weights is not None:
        terms = terms * weights
    total = terms.sum(axis=1)
    if scale is not None:
        total = total * scale
    return shift + np.log(total)
