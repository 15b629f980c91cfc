"""The direction numbers of the Sobol sequence, which are those of Joe and Kuo as SciPy has them.

`points` computes any Sobol point directly from the direction numbers, which SciPy's public methods
do not return. So they are read from a private attribute of `scipy.stats.qmc.Sobol`, and checked
against SciPy's first points. If the attribute is missing or fails the check, the same numbers are
recovered through public methods alone, which takes seconds for many thousands of dimensions.

Direction number k of a dimension, counted from 0, is the binary fraction ``m[k] / 2**(k + 1)`` for
an odd integer ``m[k]``. It is held as an unsigned 64-bit integer, in units of ``2**-64``.
"""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import NDArray

from tlevy_dask.kernels.philox import INDEX_BITS

if TYPE_CHECKING:
    from scipy.stats.qmc import Sobol

# Each dimension after the first has its own primitive polynomial over GF(2). The dimensions take
# all such polynomials in order of degree, and these are the numbers of them for degrees 1 to 18.
_POLYNOMIAL_COUNTS = (1, 1, 2, 2, 6, 6, 18, 16, 48, 60, 176, 144, 630, 756, 1800, 2048, 7710, 7776)
SOBOL_DIMENSIONS = 1 + sum(_POLYNOMIAL_COUNTS)  # 21,201: all that Joe and Kuo give
_CHECKED_DIRECTIONS = 4  # in each dimension; the check computes 2**4 points


@lru_cache(maxsize=8)
def direction_numbers(n_dimensions: int) -> NDArray[np.uint64]:
    """Return the direction numbers: by bit of a point's index (row) and by dimension."""
    if not n_dimensions:
        return np.empty((INDEX_BITS, 0), np.uint64)
    from scipy.stats import qmc  # slow to import, and needed for nothing else

    directions = _read_private_table(qmc.Sobol(n_dimensions, scramble=False, bits=64))
    if directions is None:
        # The default of 30 bits is enough here, and ``fast_forward`` fails with 64.
        directions = _recover_from_points(qmc.Sobol(n_dimensions, scramble=False))
    return directions


def _read_private_table(engine: "Sobol") -> NDArray[np.uint64] | None:
    """Return the direction numbers that a new 64-bit engine holds, or None if they look wrong."""
    table = getattr(engine, "_sv", None)
    if not isinstance(table, np.ndarray) or (table.dtype, table.shape) != (
        np.uint64,
        (engine.d, 64),
    ):
        return None
    directions = table.T[:INDEX_BITS].copy()
    # In Gray code order, point number 2**(k + 1) - 1 is exactly direction number k.
    points = engine.random(2**_CHECKED_DIRECTIONS)
    expected = points[2 ** np.arange(1, _CHECKED_DIRECTIONS + 1) - 1]
    if not np.array_equal(directions[:_CHECKED_DIRECTIONS] * 2.0**-64, expected):
        return None
    # The table must also be complete: the lowest set bit of each number is that of an odd m[k].
    lowest_bits = directions & -directions
    return directions if (lowest_bits == _to_fractions(np.ones_like(directions))).all() else None


def _recover_from_points(engine: "Sobol") -> NDArray[np.uint64]:
    """Return the direction numbers of a new unscrambled engine, by its public methods only.

    Direction number k shows only in the points from number ``2**k`` on, and SciPy has to step
    through all earlier points. So only the first few are read from points. The rest follow from
    Sobol's recurrence, which for the polynomial ``x**s + a[1] x**(s - 1) + ... + a[s]`` is::

        m[k] = m[k - s] xor (2 a[1] m[k - 1]) xor (4 a[2] m[k - 2]) ... xor (2**s a[s] m[k - s])
    """
    degrees = np.repeat(np.arange(1, len(_POLYNOMIAL_COUNTS) + 1), _POLYNOMIAL_COUNTS)
    degrees = np.append(0, degrees)[: engine.d]
    m = np.ones((INDEX_BITS, engine.d), np.uint64)  # which is right for the first dimension
    n_read = degrees.max() + 1
    m[:n_read] = leading = _leading_numerators(engine, n_read)
    for degree in range(1, n_read):
        first, stop = np.searchsorted(degrees, [degree, degree + 1])
        _continue_recurrence(m[:, first:stop], degree)
    # For all but the highest degree, the recurrence has recomputed some numbers that were read.
    if not np.array_equal(m[:n_read], leading):
        raise RuntimeError(
            "The Sobol points of this version of SciPy do not follow Joe and Kuo's polynomials. "
            'Install another version of SciPy, or use sampling="random".'
        )
    return _to_fractions(m)


def _leading_numerators(engine: "Sobol", count: int) -> NDArray[np.uint64]:
    """Return ``m[0]`` to ``m[count - 1]`` of every dimension, from the points of a new engine.

    In Gray code order, point number ``2**k`` is the xor of the direction numbers k and k - 1.
    """
    m = np.empty((count, engine.d), np.uint64)
    position = 0
    for k in range(count):
        if position < 2**k:
            engine.fast_forward(2**k - position)
        m[k] = engine.random(1)[0] * 2.0 ** (k + 1)
        position = 2**k + 1
        if k:
            m[k] ^= m[k - 1] << np.uint64(1)
    return m


def _continue_recurrence(m: NDArray[np.uint64], degree: int) -> None:
    """Fill the rows of ``m`` after row ``degree``, for polynomials of that degree.

    The coefficients a[j] are not known, but the recurrence for row ``degree`` determines them.
    Every m is odd, so the lowest set bit of the term ``2**j a[j] m[degree - j]`` is bit j. Once the
    earlier terms have been removed from ``m[degree] xor m[0]``, bit j of the remainder is a[j].
    """
    remainder = m[degree] ^ m[0]
    multipliers = {}  # 2**j a[j], by j
    for j in range(1, degree + 1):
        multipliers[j] = remainder & np.uint64(2**j)
        remainder ^= multipliers[j] * m[degree - j]
    for k in range(degree + 1, len(m)):
        m[k] = m[k - degree]
        for j, multiplier in multipliers.items():
            m[k] ^= multiplier * m[k - j]


def _to_fractions(m: NDArray[np.uint64]) -> NDArray[np.uint64]:
    """Return ``m[k] / 2**(k + 1)`` for each row k, in units of ``2**-64``."""
    return m << (63 - np.arange(len(m))).astype(np.uint64)[:, None]
