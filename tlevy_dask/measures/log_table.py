"""The log of a function on the positive half line, as Chebyshev series in log x."""

from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.measures import chebyshev_in_log
from tlevy_dask.piecewise.refine import product

_DEGREE = 16
_WILD = 0.1  # a series that misses by this much may overshoot by any amount
_ANGLES = np.pi * np.arange(_DEGREE, -1, -1) / _DEGREE
# Both ends are nodes, so the table is continuous and no jump hides beside an edge.
_FRACTIONS = (1 + np.cos(_ANGLES)) / 2
_HALVED = np.where(np.arange(_DEGREE + 1) % _DEGREE, 1.0, 0.5)
_TO_SERIES = np.cos(np.outer(_ANGLES, np.arange(_DEGREE + 1))) * np.outer(_HALVED, _HALVED)


@dataclass(frozen=True, eq=False)
class LogTable:
    """One series a panel, with its absolute error. It is -inf where the function is 0."""

    edges: Floats
    series: Floats
    errors: Floats

    def __call__(self, x: Floats) -> Floats:
        inside = np.clip(x.ravel(), self.edges[0], self.edges[-1])
        return chebyshev_in_log(self.edges, self.series, inside).reshape(x.shape)

    @property
    def widths(self) -> Floats:
        """Of each panel, in e-folds."""
        return e_folds(self.edges[:-1], self.edges[1:])

    @property
    def positive(self) -> Ints:
        """The panels on which the function is not 0."""
        return np.flatnonzero(self.series[:, 0] > -np.inf)

    def panel_of(self, x: Floats) -> Ints:
        return np.searchsorted(self.edges[1:-1], x, side="right")


def e_folds(low: Floats, high: Floats) -> Floats:
    """``log(high / low)``, exact however narrow the panel."""
    return np.log1p((high - low) / low)


def log_points(low: Floats, high: Floats, fractions: Floats = _FRACTIONS) -> Floats:
    """The nodes of each panel, or the points at other ``fractions`` of it in log x."""
    points = low[:, None] + low[:, None] * np.expm1(e_folds(low, high)[:, None] * fractions)
    return np.where(fractions == 1, high[:, None], points)


def chebyshev_series(logs: Floats) -> tuple[Floats, Floats]:
    """From rows of values at the nodes: the series, and by how much each falls short."""
    middle = logs[:, _DEGREE // 2, None]  # taken out, or its rounding would leak into every term
    series = product(logs - middle, _TO_SERIES) * (2 / _DEGREE)
    series[:, :1] += middle
    residual = abs(series[:, -3:]).max(axis=1)
    wild = residual > _WILD
    series[wild] = 0
    series[wild, 0] = (logs[wild, -1] + logs[wild, 0]) / 2
    series[wild, 1] = (logs[wild, -1] - logs[wild, 0]) / 2
    return series, residual
