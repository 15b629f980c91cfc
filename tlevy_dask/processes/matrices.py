"""Checks of the vectors and matrices that processes in R^d take."""

import math
from typing import Annotated, Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.processes.domains import Rule

Vector = tuple[float, ...]
Matrix = tuple[Vector, ...]

MAX_MIXED = 1_000  # dimensions of a normal mixture, whose cost grows with their square
_ROUNDING = 1e-10  # of a correlation; a covariance that was estimated in float64 is far better
_SINGULAR = 1e-14  # for each dimension: the share of a variance that is left by rounding alone


def numbers(name: str, value: Any) -> Floats:
    """``value`` as an array of finite floats."""
    try:
        given = np.asarray(value)
    except ValueError:
        raise ValueError(f"The rows of {name} must all have the same length.") from None
    if given.dtype.kind not in "fiu":
        checked = [_checks.real(f"each entry of {name}", x) for x in given.ravel().tolist()]
        given = np.reshape(checked, given.shape)
    array = given.astype(float) + 0.0  # the sum turns -0.0 into 0.0
    require(name, array, np.isfinite(array) & ~np.ma.getmaskarray(value), "finite")
    return array


def require(name: str, array: Floats, holds: Any, rule: str) -> None:
    """Name the first entry for which a rule fails."""
    if not np.all(holds):
        where = tuple(np.argwhere(~np.asarray(holds))[0].tolist())
        place = f"{name}{list(where) if where else ''}"
        raise ValueError(f"{name} must be {rule}, but {place}={array[where]:g}.")


def matrix(name: str, value: Any, layout: str) -> Floats:
    """``value`` as a matrix, whose rows and columns ``layout`` explains."""
    array = numbers(name, value)
    if array.ndim != 2 or not array.size:
        raise ValueError(f"{name} must be a matrix {layout}, but it has shape {array.shape}.")
    return array


def vector(name: str, value: Any, length: int, each: str) -> Floats:
    """``value`` with one entry for ``each`` of something; a single number serves them all."""
    array = numbers(name, value)
    if array.shape not in ((), (length,)):
        raise ValueError(
            f"{name} must be a number, or have shape ({length},) with one entry for each {each}, "
            f"but it has shape {array.shape}."
        )
    return np.full(length, array)


def frozen(array: Floats) -> Any:
    """Nested tuples, which hash and compare by value."""
    return tuple(map(tuple, array.tolist())) if array.ndim == 2 else tuple(array.tolist())


def dimension(value: Any, name: str = "dim") -> int:
    """The dimension of a normal mixture."""
    dim = _checks.count(name, value)
    if dim > MAX_MIXED:
        raise ValueError(
            f"{name} must be at most {MAX_MIXED:,}, but it is {dim}. For more components, use a "
            "FactorProcess."
        )
    return dim


Dimension = Annotated[int, Rule(f"1 to {MAX_MIXED}", lambda name, value, _: dimension(value, name))]


def covariance(name: str, value: Any) -> Floats:
    """``value`` as a symmetric, positive semi-definite matrix."""
    cov = matrix(name, value, "of shape (d, d), or a number")
    if cov.shape[0] != cov.shape[1]:
        raise ValueError(f"{name} must be a square matrix, but it has shape {cov.shape}.")
    dimension(len(cov), f"The dimension of {name}")
    scales = _scales(cov)
    skewed = abs(cov - cov.T) > _ROUNDING * np.outer(scales, scales)
    if skewed.any():
        i, j = np.argwhere(skewed)[0]
        raise ValueError(
            f"{name} must be symmetric, but {name}[{i}, {j}]={float(cov[i, j])!r} and "
            f"{name}[{j}, {i}]={float(cov[j, i])!r}. Use ({name} + {name}.T) / 2."
        )
    cov = cov / 2 + cov.T / 2
    lone = (np.diag(cov) <= 0) & cov.any(axis=0)
    if lone.any() or np.linalg.eigvalsh(cov / np.outer(scales, scales))[0] < -_ROUNDING:
        raise ValueError(
            f"{name} must be positive semi-definite, but it has the eigenvalue "
            f"{np.linalg.eigvalsh(cov)[0]:.3g}. Check its correlations, or set its negative "
            "eigenvalues to 0."
        )
    return cov


def square_root(cov: Floats) -> Floats:
    """A matrix with ``root @ root.T == cov``, and as many columns as that has rank.

    Cholesky's method with pivots, written out because LAPACK's last bits depend on the machine.
    """
    scales = _scales(cov)
    rest, columns = cov / np.outer(scales, scales), list[Floats]()
    while len(columns) < len(cov) and np.diag(rest).max() > _SINGULAR * len(cov):
        pivot = np.argmax(np.diag(rest))
        # No covariance exceeds the largest variance, but for rounding.
        most = rest[pivot, pivot]
        column = np.clip(rest[:, pivot], -most, most) / math.sqrt(most)
        rest -= np.outer(column, column)
        rest[pivot] = rest[:, pivot] = 0
        columns.append(column * scales)
    return np.array(columns).reshape(-1, len(cov)).T


def _scales(cov: Floats) -> Floats:
    return np.sqrt(np.where(np.diag(cov) == 0, 1, abs(np.diag(cov))))


def inner(u: Floats, rows: Floats) -> Floats:
    """The inner product of ``u`` with each row; 0 where it is no more than its own rounding."""
    terms = np.atleast_2d(rows) * u
    sums = np.array([math.fsum(row) for row in terms.tolist()])
    return np.where(abs(sums) > 4 * np.finfo(float).eps * abs(terms).sum(axis=1), sums, 0.0)


def lengths(points: np.ndarray) -> Floats:
    """The lengths along the last axis, without the overflow of squares."""
    return np.hypot.reduce(points, axis=-1, initial=0.0)
