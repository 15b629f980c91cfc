"""The log of a function on the positive half line, as a Chebyshev series in log x on each panel.

Logs at the Chebyshev–Lobatto nodes of each panel go in, and series with an estimate of their error
come out. In these coordinates a power law is a straight line, so wide panels are enough.
`tabulation` builds a `LogTable` of a user's function, and the rest of this package reads it.
"""

from dataclasses import dataclass

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.measures import chebyshev_in_log
from tlevy_dask.piecewise.polynomials import MAX_LOG_RESIDUAL, reproducible_matmul

_DEGREE = 16
_ANGLES = np.pi * np.arange(_DEGREE, -1, -1) / _DEGREE
# Both ends are nodes, so the table is continuous and no jump can go unseen beside an edge.
_NODE_FRACTIONS = (1 + np.cos(_ANGLES)) / 2
# The discrete cosine transform of type I, in which the first and last rows and columns are halved.
_HALVED = np.where(np.arange(_DEGREE + 1) % _DEGREE, 1.0, 0.5)
_TO_SERIES = np.cos(np.outer(_ANGLES, np.arange(_DEGREE + 1))) * np.outer(_HALVED, _HALVED)


@dataclass(frozen=True, eq=False)
class LogTable:
    """A row of Chebyshev coefficients and an absolute error for each panel between ``edges``.

    Where the function is 0, the first coefficient is -inf. Outside its edges, the table keeps its
    end values.
    """

    edges: Floats
    series: Floats
    errors: Floats

    def __call__(self, x: Floats) -> Floats:
        inside = np.clip(x.ravel(), self.edges[0], self.edges[-1])
        return chebyshev_in_log(self.edges, self.series, inside).reshape(x.shape)

    @property
    def widths(self) -> Floats:
        """The width of each panel in log x."""
        return log_width(self.edges[:-1], self.edges[1:])

    @property
    def positive_panels(self) -> Ints:
        """The indices of the panels on which the function is not 0."""
        return np.flatnonzero(self.series[:, 0] > -np.inf)

    def panel_of(self, x: Floats) -> Ints:
        """Return the index of the panel that holds each ``x``, or of the nearest panel."""
        return np.searchsorted(self.edges[1:-1], x, side="right")


def log_width(low: Floats, high: Floats) -> Floats:
    """Return ``log(high / low)``, to full precision however narrow the panel is."""
    return np.log1p((high - low) / low)


def log_points(low: Floats, high: Floats, fractions: Floats = _NODE_FRACTIONS) -> Floats:
    """Return a row for each panel: its nodes, or the points at other ``fractions`` of log x."""
    points = low[:, None] + low[:, None] * np.expm1(log_width(low, high)[:, None] * fractions)
    return np.where(fractions == 1, high[:, None], points)


def chebyshev_series(logs: Floats) -> tuple[Floats, Floats]:
    """Return the series through rows of values at the nodes, and the residual of each.

    The residual is the largest of the last three coefficients. A series whose residual shows that
    it spans a jump is replaced by the straight line between its end values.
    """
    middle = logs[:, _DEGREE // 2, None]  # taken out, or its rounding would leak into every term
    series = reproducible_matmul(logs - middle, _TO_SERIES) * (2 / _DEGREE)
    series[:, :1] += middle
    residual = abs(series[:, -3:]).max(axis=1)
    jumps = residual > MAX_LOG_RESIDUAL
    series[jumps] = 0
    series[jumps, 0] = (logs[jumps, -1] + logs[jumps, 0]) / 2
    series[jumps, 1] = (logs[jumps, -1] - logs[jumps, 0]) / 2
    return series, residual
