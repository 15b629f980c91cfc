"""Evaluates and inverts a *surface*: a piecewise polynomial in a variable v and a step length t.

The range of log(t) is cut into *panels*, and tau in [-1, 1] is the position of log(t) in its panel.
Panel k has two *tables*: table 2 k for the side of the law below its centre, and table 2 k + 1 for
the side above. A table is cut along v into *pieces*. Each piece is a polynomial in tau and in the
fraction x of the way along the piece.

The kernels of `ranges.quantile` and `ranges.acceptance` call this module, with a table and a tau
for each of n entries. A function of `Simd` vectors is called as ``f(n, inputs, outputs)``, and is
applied to the first n entries of the arrays.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.elementary import ROUNDER, log, rounded_to_word, saturate
from tlevy_dask.kernels.jit import inlined, jit, unsigned
from tlevy_dask.kernels.jit.simd import Simd, SimdTable, clip, fma, maximum, minimum, where
from tlevy_dask.kernels.jit.simd_loops import simd_loop
from tlevy_dask.kernels.jit.simd_tables import TERMS, evaluate_rows, row_simd_loop

# A guide table gives the first piece of each bin of v. It has this many bins to a unit of v, out
# to this |v|. Few draws lie beyond, or in a bin with an edge, and those search piece by piece.
GUIDE_DENSITY, GUIDE_REACH = 16, 48
SURFACE_GUIDE_BINS = 2 * GUIDE_REACH * GUIDE_DENSITY + 2
# Roots are found by bisection first, since Newton's method is slow where a density falls to 0.
_BISECTIONS, _NEWTON_STEPS = 6, 5
_N_SCALARS = 6  # functions of tau alone that are read for each length

_logs = simd_loop(log)


class SurfaceTables(NamedTuple):
    """A surface, as arrays for kernels."""

    cuts: Floats  # the ends of the panels, in log(t)
    scalars: Floats  # functions of tau alone: by panel, power of tau from the highest down, scalar
    coefficients: Floats  # by piece, power of tau from the highest down, and power of x
    # Four floats for each piece: its start, 1 / width, its end (inf for a table's last piece), and
    # the exact distance of an atom at that end from the centre, or 0.
    pieces: Floats
    firsts: Ints  # the first piece of each table, and then the number of all pieces
    guide: NDArray[np.uint32]  # flat: for each table, the first piece of each bin


def _estrin(c: list[Simd], x: Simd) -> Simd:
    """Return ``sum(c[k] * x**k)`` by Estrin's scheme, whose operations can run side by side.

    Each round joins neighbouring terms, which leaves a polynomial of half the length in ``x**2``.
    """
    while len(c) > 1:
        c = [fma(c[k + 1], x, c[k]) if k + 1 < len(c) else c[k] for k in range(0, len(c), 2)]
        x = x * x
    return c[0]


@simd_loop
def _guide_indices(table: Simd, v: Simd) -> tuple[Simd, Simd]:
    """Return the index in the guide of this table's bin for v, and v capped to be finite.

    A v at the very start of a bin may get the bin before, which a forward search makes up for.
    That search stops at a piece whose end is above v, and the last end is inf, so v must be finite.
    Adding ``ROUNDER`` and calling `rounded_to_word` rounds a float to the nearest integer.
    """
    clipped = clip(v, -float(GUIDE_REACH), float(GUIDE_REACH))
    position = fma(clipped, float(GUIDE_DENSITY), GUIDE_REACH * GUIDE_DENSITY + 0.5)
    bin_number = rounded_to_word(position + ROUNDER)
    return table.int_mul(SURFACE_GUIDE_BINS).int_add(bin_number), saturate(v)


@row_simd_loop
def _piece_values(coefficients: SimdTable, piece: Simd, tau: Simd, x: Simd) -> Simd:
    """Return a piece's polynomial at tau and at the fraction x, which is clipped to [0, 1]."""
    return _estrin(evaluate_rows(coefficients, piece, tau), clip(x, 0.0, 1.0))


@row_simd_loop
def _piece_start_values(coefficients: SimdTable, piece: Simd, tau: Simd) -> Simd:
    """Return a piece's polynomial at tau and x = 0, which is its constant term in x."""
    return evaluate_rows(coefficients, piece, tau)[0]


@row_simd_loop
def _piece_roots(coefficients: SimdTable, piece: Simd, tau: Simd, target: Simd) -> Simd:
    """Return the fraction x at which a decreasing piece equals the target, or 1 if it stays above.

    A fixed number of bisections brackets the root, and Newton's method refines it in the bracket.
    """
    c = evaluate_rows(coefficients, piece, tau)
    c[0] = c[0] - target
    derivative = [float(k) * c[k] for k in range(1, TERMS)]
    low = tau * 0.0  # a vector of zeros
    for k in range(1, _BISECTIONS + 1):
        low = where(_estrin(c, low + 0.5**k) > 0.0, low + 0.5**k, low)
    x = low + 0.5 ** (_BISECTIONS + 1)
    for _ in range(_NEWTON_STEPS):
        newton = x - _estrin(c, x) / _estrin(derivative, x)
        x = minimum(maximum(newton, low), low + 0.5**_BISECTIONS)
    ends_below_target = _estrin(c, tau * 0.0 + 1.0) < 0.0
    return where(ends_below_target, x, 1.0)


@inlined
def _pad_with_row_zero(rows: Ints, n: int) -> None:
    """Set the row numbers just past the first n to 0, since a SIMD loop also reads those rows.

    ``rows`` holds indices into a table. The loop works on ``TERMS`` entries at a time, and checks
    no bounds, so a stale index past n could make it read outside the table.
    """
    for i in range(n, n + TERMS):
        rows[unsigned(i)] = 0


@jit
def evaluate_surface(surface: SurfaceTables, tables: Ints, v: Floats, tau: Floats, n: int) -> None:
    """Replace each ``v[i]`` by the value of table ``tables[i]`` at ``v[i]`` and ``tau[i]``.

    Outside its pieces, a table keeps its end values. This overwrites ``tables``, first with indices
    into the guide, and then with the pieces that a forward search from there finds.
    """
    pieces, guide = surface.pieces, surface.guide
    _guide_indices(n, (tables, v), (tables, v))
    for i in range(n):
        at = unsigned(guide[unsigned(tables[i])]) * unsigned(4)  # four floats to a piece
        point = v[i]
        while point >= pieces[at + unsigned(2)]:
            at += unsigned(4)
        tables[i], v[i] = at >> unsigned(2), (point - pieces[at]) * pieces[at + unsigned(1)]
    _pad_with_row_zero(tables, n)
    _piece_values(n, (surface.coefficients, tables, tau, v), (v,))


@jit
def evaluate_piece_starts(
    surface: SurfaceTables, pieces: Ints, tau: Floats, out: Floats, n: int
) -> None:
    """Set ``out[i]`` to the value at the start of piece ``pieces[i]``, at ``tau[i]``."""
    _pad_with_row_zero(pieces, n)
    _piece_start_values(n, (surface.coefficients, pieces, tau), (out,))


@jit
def invert_decreasing(
    surface: SurfaceTables,
    indices: Ints,
    targets: Floats,
    tau: Floats,
    x: Floats,
    scratch: Ints,
    n: int,
) -> None:
    """Find where each decreasing table ``indices[i]`` falls to ``targets[i]``, at ``tau[i]``.

    ``indices[i]`` becomes the piece, or -1 if the table does not start above the target. ``x[i]``
    becomes the fraction of that piece, which is 1 if the table jumps past the target at the piece's
    end. ``scratch`` has two rows.

    All entries bisect together for the last piece that starts above their target.
    """
    n_candidates, probes, most_candidates = scratch[0], scratch[1], 0
    for i in range(n):
        first, stop = surface.firsts[unsigned(indices[i])], surface.firsts[unsigned(indices[i] + 1)]
        indices[i], n_candidates[i] = first, stop - first
        most_candidates = max(most_candidates, stop - first)
    while most_candidates > 1:
        for i in range(n):
            probes[i] = indices[i] + (n_candidates[i] >> 1)
        evaluate_piece_starts(surface, probes, tau, x, n)
        for i in range(n):
            indices[i] += (n_candidates[i] >> 1) * (x[i] > targets[i])
            n_candidates[i] -= n_candidates[i] >> 1
        most_candidates -= most_candidates >> 1
    evaluate_piece_starts(surface, indices, tau, x, n)
    starts_above = probes
    for i in range(n):
        starts_above[i] = x[i] > targets[i]
    _piece_roots(n, (surface.coefficients, indices, tau, targets), (x,))
    for i in range(n):
        indices[i] = indices[i] if starts_above[i] else -1


@row_simd_loop
def _panel_scalars(scalars: SimdTable, panel: Simd, tau: Simd) -> tuple[Simd, ...]:
    """Return a panel's scalars, which are polynomials in tau alone, at ``tau``.

    They are the properties of the law that depend only on the step length, such as its unit of
    distance. The caller of `locate_lengths` knows the meaning of each.
    """
    return tuple(evaluate_rows(scalars, panel, tau)[:_N_SCALARS])


@jit
def locate_lengths(surface: SurfaceTables, lengths: Floats, out: Floats) -> None:
    """Write to column j of ``out`` what the surface needs to know of the step length j.

    The eight rows get the number of the lower table of the length's panel, its tau, and the panel's
    six scalars at that tau. Each row must have room for ``SIMD_WIDTH`` more entries. A length
    outside the surface's range gets the tau of the nearer end.
    """
    n, cuts = len(lengths), surface.cuts
    lower_tables, taus, panels = out[0], out[1], out[2].view(np.int64)
    for j in range(n):
        taus[j], panels[j] = lengths[j], 0
    _logs(n, (taus,), (taus,))
    for cut in cuts[1:-1]:
        for j in range(n):
            panels[j] += taus[j] > cut
    for j in range(n):
        low, high = cuts[unsigned(panels[j])], cuts[unsigned(panels[j] + 1)]
        tau = (2 * taus[j] - (low + high)) / (high - low)
        tau = tau if tau > -1 else -1.0
        lower_tables[j], taus[j] = 2 * panels[j], tau if tau < 1 else 1.0
    _pad_with_row_zero(panels, n)
    scalars = out[2], out[3], out[4], out[5], out[6], out[7]
    _panel_scalars(n, (surface.scalars, panels, taus), scalars)
