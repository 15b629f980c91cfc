"""The Fourier integral of a Lévy density that is given as polynomial panels on the half line.

At the frequency z, the panels are divided at the last edge below 1/z. On the smaller jumps,
exp(izx) - 1 would cancel, so it is expanded in its Taylor series and integrated through the moments
of the density. The larger jumps are integrated by Filon quadrature, which integrates a polynomial
times exp(izx) exactly at any frequency. ``quadrature.QuadratureJumps`` supplies the panels.

A break is an edge at which the density is not smooth. A panel holds many periods if z times half
its width is above ``WIDE_PHASE``. The compiled kernel ``filon_transform`` then reduces it to a term
from each end, and omits the terms that cancel between two such panels, as they do except at breaks.

The sums over moments are a few passes over small arrays. They are left in NumPy, because they would
take longer to compile than they ever run.
"""

from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Complexes, Floats, Ints
from tlevy_dask.densities.fourier.terms import EsscherTilt, FrequencyFunction
from tlevy_dask.kernels.fourier import WIDE_PHASE, filon_transform


@dataclass(frozen=True, eq=False)
class LevyIntegral:
    """The integral of exp(izx) against a density, plus a constant and a drift term.

    ``series`` has the Legendre series of the density on each panel between ``edges``, and
    ``is_break`` says at which edges the density is not smooth. The other arrays have a row for each
    edge p at which the small jumps may end. ``taylor[p, n]`` is the integral of
    ``(x / edges[p])**(n + 1) / (n + 1)!`` over the small jumps. ``constants[p] + i z drifts[p]`` is
    added to the result, and holds all terms of order 0, and any of order 1 that ``taylor`` omits.
    """

    edges: Floats
    series: Complexes
    is_break: NDArray[np.bool_]
    taylor: Floats
    constants: Floats
    drifts: Floats

    def as_tilt(self, log_mgf: float) -> EsscherTilt:
        """Return the integral as a function of z, split into a smooth part and oscillations.

        The integral over a panel that holds many periods is the sum of a term from each of its
        ends. The panels are therefore divided at the widest one before each break, whose left end
        goes with the panels before it, and whose right end goes with the panels after it. The first
        group gives the smooth part. Each later group holds one break b, and gives exp(izb) times a
        smooth amplitude. This holds from the frequency at which all dividing panels are that wide.

        ``log_mgf`` is only stored in the result. Without breaks, the whole integral is smooth.
        """
        n_panels = self.edges.size - 1
        whole = partial(self._evaluate, stop=n_panels)
        breaks = np.flatnonzero(self.is_break[1:]) + 1
        if not breaks.size:
            return EsscherTilt(log_mgf, whole, whole)
        widths = np.diff(self.edges)
        dividers = [low + int(np.argmax(widths[low:high])) for low, high in pairwise([0, *breaks])]
        groups = pairwise([*dividers, n_panels - 1])
        oscillations = tuple(
            (b, self._amplitude(start, last + 1, b))
            for b, (start, last) in zip(self.edges[breaks], groups, strict=True)
        )
        # The kernel's threshold is in radians across half a panel; 0.01 is a margin for rounding.
        onset = 2.01 * WIDE_PHASE / widths[dividers].min()
        smooth_part = partial(self._evaluate, stop=dividers[0] + 1)
        return EsscherTilt(log_mgf, whole, smooth_part, oscillations, onset)

    def _evaluate(self, z: Floats, stop: int) -> Complexes:
        """Integrate up to the edge ``stop``: by moments below 1/z, and by Filon's rule above."""
        with np.errstate(divide="ignore", over="ignore", under="ignore"):
            first = np.maximum(np.searchsorted(self.edges, 1 / z, side="right") - 1, 0)
            small_jumps = _taylor_sum(self.taylor, first, np.minimum(z * self.edges[first], 1))
        large_jumps = self._filon(z, 0, stop, first) + self.constants[first]
        return small_jumps + large_jumps + 1j * z * self.drifts[first]

    def _amplitude(self, start: int, stop: int, b: float) -> FrequencyFunction:
        """Return the integral of exp(iz(x - b)) between two edges, as a function of z."""
        return lambda z: self._filon(z, start, stop, np.zeros(z.size, np.int64), b)

    def _filon(
        self, z: Floats, start: int, stop: int, first: Ints, origin: float = 0.0
    ) -> Complexes:
        """Integrate exp(iz(x - origin)) from edge ``start + first`` to edge ``stop``.

        An end of the range that lies inside the measure is not treated as a break. If its panel
        holds many periods the kernel then omits that end's term, which the next range supplies.
        """
        is_break = self.is_break[start : stop + 1].copy()
        is_break[[0, -1]] &= [start == 0, stop == self.edges.size - 1]
        edges = self.edges[start : stop + 1] - origin
        zeros = np.zeros(stop - start)  # the panels have no phase slopes, and no error is wanted
        values, _ = filon_transform(
            edges, self.series[start:stop], zeros, is_break, zeros, z, first
        )
        return values


@np.errstate(all="ignore")
def cumulative_moments(edges: Floats, nodes: Floats, weights: Floats, below: Floats) -> Floats:
    """Return, in row p and column n, the integral of ``(x / edges[p])**(n + 1)`` up to edge p.

    ``nodes`` and ``weights`` are a quadrature rule with one row for each panel. ``below`` is row 0
    of the result. Dividing x by the edge keeps all entries within the range of floats.
    """
    out = np.empty((edges.size, below.size))
    out[0] = below
    ratios, ones = nodes / edges[1:, None], np.ones(nodes.shape[1])
    terms = weights
    for n in range(below.size):
        terms = terms * ratios
        out[1:, n] = np.einsum("pj,j->p", terms, ones)
    # Each row now holds one panel. A prefix sum by recursive doubling adds the earlier rows, with
    # rescale[p, n] = (edges[p] / edges[p + lag])**(n + 1) to change their unit.
    edge_ratios = (edges[:-1] / edges[1:])[:, None]
    rescale = np.cumprod(np.repeat(edge_ratios, below.size, axis=1), axis=1)
    lag = 1
    while lag < edges.size:
        out[lag:] += rescale * out[:-lag]
        rescale = rescale[lag:] * rescale[:-lag]
        lag *= 2
    return out


@np.errstate(all="ignore")
def _taylor_sum(coefficients: Floats, rows: Ints, angles: Floats) -> Complexes:
    """Return the sum over n of ``coefficients[row, n] * (i angle)**(n + 1)``, for each pair.

    This is Horner's rule, in real arithmetic because the argument is purely imaginary.
    """
    real, imaginary, negated = np.zeros(rows.size), np.zeros(rows.size), -angles
    for column in coefficients.T[::-1]:
        real, imaginary = imaginary * negated, (real + column.take(rows)) * angles
    return np.stack([real, imaginary], axis=1).view(complex)[:, 0]
