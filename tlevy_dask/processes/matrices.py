"""Checks of the vectors and matrices that families in R^d take, and a little linear algebra.

The checks turn what a user gives into arrays of floats, or raise an error that names the faulty
entry. A process keeps them as nested tuples, so that it can be hashed and compared.
"""

import math
from typing import Annotated, Any

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.processes.domains import CustomDomain

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]

MAX_MIXTURE_DIM = 1_000  # the cost of a normal mixture grows with the square of its dimension
UNIT_VECTOR_ROUNDING = 1e-14  # rounding alone changes a unit vector, or its length, by less
_CORRELATION_ROUNDING = 1e-10  # a covariance that was estimated in float64 is far more accurate
_RESIDUAL_VARIANCE = 1e-14  # for each dimension: the share of a variance that rounding alone leaves


def finite_array(name: str, value: Any) -> Floats:
    """Return the argument ``name`` as an array of finite floats, of any shape."""
    try:
        given = np.asarray(value)
    except ValueError:
        raise ValueError(f"The rows of {name} must all have the same length.") from None
    if given.dtype.kind not in "fiu":
        checked = [_checks.real(f"each entry of {name}", x) for x in given.ravel().tolist()]
        given = np.reshape(checked, given.shape)
    array = given.astype(float) + 0.0  # the sum turns -0.0 into 0.0
    require_entries(name, array, np.isfinite(array) & ~np.ma.getmaskarray(value), "finite")
    return array


def require_entries(name: str, array: Floats, holds: ArrayLike, rule: str) -> None:
    """Raise a ValueError that names the first entry of ``array`` for which ``holds`` is false."""
    if not np.all(holds):
        index = tuple(np.argwhere(~np.asarray(holds))[0].tolist())
        entry = f"{name}{list(index) if index else ''}"
        raise ValueError(f"{name} must be {rule}, but {entry}={array[index]:g}.")


def matrix(name: str, value: Any, expected_shape: str) -> Floats:
    """Return the argument ``name`` as a matrix. ``expected_shape`` describes it in the message."""
    array = finite_array(name, value)
    if array.ndim != 2 or not array.size:
        raise ValueError(
            f"{name} must be a matrix {expected_shape}, but it has shape {array.shape}."
        )
    return array


def vector(name: str, value: Any, length: int, each: str) -> Floats:
    """Return the argument ``name`` as a vector of this length. A single number is repeated.

    ``each`` says in the message what an entry is for, such as "term".
    """
    array = finite_array(name, value)
    if array.shape not in ((), (length,)):
        raise ValueError(
            f"{name} must be a number, or have shape ({length},) with one entry for each {each}, "
            f"but it has shape {array.shape}."
        )
    return np.full(length, array)


def vector_tuple(array: ArrayLike) -> Vector:
    """Return a vector as a tuple, which hashes and compares by value."""
    return tuple(np.asarray(array).tolist())


def matrix_tuple(array: ArrayLike) -> Matrix:
    """Return a matrix as a tuple of rows, which hashes and compares by value."""
    return tuple(map(tuple, np.asarray(array).tolist()))


def dimension(name: str, value: Any) -> int:
    """Return the argument ``name`` as the dimension of a normal mixture."""
    dim = _checks.count(name, value)
    if dim > MAX_MIXTURE_DIM:
        raise ValueError(
            f"{name} must be at most {MAX_MIXTURE_DIM:,}, but it is {dim}. For more components, "
            "use a FactorProcess."
        )
    return dim


Dimension = Annotated[
    int, CustomDomain(f"1 to {MAX_MIXTURE_DIM}", lambda name, value, _: dimension(name, value))
]


def covariance(name: str, value: Any) -> Floats:
    """Return the argument ``name`` as a symmetric, positive semi-definite matrix.

    Both properties are tested on the correlations, so the units of the components do not matter.
    An asymmetry within rounding is averaged away.
    """
    cov = matrix(name, value, "of shape (d, d), or a number")
    if cov.shape[0] != cov.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but it has shape {cov.shape}.")
    dimension(f"The dimension of {name}", len(cov))
    deviations = _standard_deviations(cov)
    units = np.outer(deviations, deviations)
    asymmetric = abs(cov - cov.T) > _CORRELATION_ROUNDING * units
    if asymmetric.any():
        i, j = np.argwhere(asymmetric)[0]
        raise ValueError(
            f"{name} must be symmetric, but {name}[{i}, {j}]={float(cov[i, j])!r} and "
            f"{name}[{j}, {i}]={float(cov[j, i])!r}. Use ({name} + {name}.T) / 2."
        )
    cov = cov / 2 + cov.T / 2
    # A component without a positive variance must have only zeros in its column.
    impossible = (np.diag(cov) <= 0) & cov.any(axis=0)
    if impossible.any() or np.linalg.eigvalsh(cov / units)[0] < -_CORRELATION_ROUNDING:
        raise ValueError(
            f"{name} must be positive semi-definite, but it has the eigenvalue "
            f"{np.linalg.eigvalsh(cov)[0]:.3g}. Check its correlations, or set its negative "
            "eigenvalues to 0."
        )
    return cov


def square_root(cov: Floats) -> Floats:
    """Return a matrix with ``root @ root.T == cov``, and as many columns as ``cov`` has rank.

    This is Cholesky's method with pivoting, on the correlation matrix. Each round takes the
    component with the most variance left, and subtracts what it explains. It is written out because
    LAPACK's last bits depend on the machine, and so would the draws.
    """
    dim = len(cov)
    deviations = _standard_deviations(cov)
    residual = cov / np.outer(deviations, deviations)
    columns: list[Floats] = []
    while len(columns) < dim and np.diag(residual).max() > _RESIDUAL_VARIANCE * dim:
        pivot = np.argmax(np.diag(residual))
        variance = residual[pivot, pivot]
        # No covariance exceeds the largest variance, but for rounding.
        column = np.clip(residual[:, pivot], -variance, variance) / math.sqrt(variance)
        residual -= np.outer(column, column)
        residual[pivot] = residual[:, pivot] = 0
        columns.append(column * deviations)
    return np.array(columns).reshape(-1, dim).T


def _standard_deviations(cov: Floats) -> Floats:
    """Return the roots of the variances, with 1 in place of 0 so that they can divide.

    A negative variance gives the root of its absolute value, and is left for `covariance` to
    refuse.
    """
    return np.sqrt(np.where(np.diag(cov) == 0, 1, abs(np.diag(cov))))


def inner_products(u: Floats, rows: Floats) -> Floats:
    """Return the inner product of ``u`` with each row.

    A result within the rounding of its terms becomes exactly 0, so that a projection drops the
    factors to which ``u`` is orthogonal.
    """
    terms = np.atleast_2d(rows) * u
    sums = np.array([math.fsum(row) for row in terms.tolist()])
    rounding = 4 * np.finfo(float).eps * abs(terms).sum(axis=1)
    return np.where(abs(sums) > rounding, sums, 0.0)


def norms(points: np.ndarray) -> Floats:
    """Return the Euclidean lengths along the last axis, without the overflow of squares."""
    return np.hypot.reduce(points, axis=-1, initial=0.0)
