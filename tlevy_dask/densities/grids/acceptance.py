"""The grid of the acceptance probability for rejection sampling, with its total-variation error.

Algorithm 1 of Grabchak, "Rejection Sampling for Tempered Lévy Processes" (arXiv:1806.00671),
proposes y from the original density f, and accepts it with the probability exp(-eta t) f~(y) /
f(y). Here f~ is the tempered density, and eta is the rate of the jumps that tempering removes.
Theorem 1 of that paper says that this ratio is at most 1. It is interpolated at Chebyshev nodes, on
pieces that are bisected until they fit. ``processes`` builds its rejection samplers from the grid.

A ``Density`` takes offsets from its ``origin``, which is the sum of its ``origin_parts``, and its
``knots`` are the edges of its polynomial pieces. Its tail is the upper one for the sign 1, and the
lower for -1. No proposal has a tail probability below ``SMALLEST_TAIL``.
"""

import math
from collections.abc import Callable

import numpy as np

from tlevy_dask._types import Floats, RealFunction
from tlevy_dask.densities.density import Density
from tlevy_dask.densities.grids.quantile_grid import (
    NEGLIGIBLE_OFFSET,
    NEGLIGIBLE_PROBABILITY,
    SMALLEST_TAIL,
    TAIL_RTOL,
)
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.polynomials import (
    chebyshev_nodes,
    make_linear,
    monomial_coefficients,
    polyval_rows,
)
from tlevy_dask.piecewise.refine import MAX_PANELS, PanelFit, panel_points, refine

RATIO_ROUNDING = 1e-12  # the rounding error of a ratio of two tabulated densities
_DEGREE = 13
# The fractions of a piece at which the interpolation error peaks: between the nodes, and the ends.
_CHECK_FRACTIONS = (1 - np.cos(np.linspace(0, np.pi, _DEGREE + 2))) / 2
_END_MARGIN = 1e-12  # checks stay this far inside a piece, since the ratio may jump at its ends
_UNRESOLVED_PROBABILITY = 1e-16  # far below the spacing of the uniforms that decide acceptance
_TOL_SHARE_PER_PIECE = 1e-4  # any one piece may take this share of the tolerance, however narrow
_SAME_ORIGIN_RTOL = 1e-12  # two origins this close differ only by rounding
_NARROW_PIECE = 0.05  # a piece of a density is narrow if its width is under this times its offset
_POWERS_OF_FOUR = np.exp2(np.arange(-996.0, 996.0, 2.0))  # from about 1e-300 to 1e300


def log_acceptance(tempered: Density, original: Density, eta_t: float) -> RealFunction:
    """Return ``log(exp(-eta t) f~ / f)`` as a function of the offset from the original's origin.

    At an atom of the original, the masses of the two atoms take the place of the densities.
    """
    shift = sum(a - b for a, b in zip(original.origin_parts, tempered.origin_parts, strict=True))
    # Both densities may be infinite or 0 at the origin, so the ratio there is taken beside it.
    beside_zero = NEGLIGIBLE_OFFSET if original.support[1] > 0 else -NEGLIGIBLE_OFFSET

    def log_ratio(y: Floats) -> Floats:
        nonzero_y, atom_masses = np.where(y == 0, beside_zero, y), original.pmf(y)
        with np.errstate(invalid="ignore", divide="ignore"):
            out = tempered.logpdf(nonzero_y + shift) - original.logpdf(nonzero_y)
            at_atom = atom_masses > 0
            if at_atom.any():
                # A shift that is only rounding must not make the tempered atom be missed.
                same_origin = abs(shift) <= _SAME_ORIGIN_RTOL * abs(original.origin)
                tempered_masses = tempered.pmf(y[at_atom] + (0 if same_origin else shift))
                out[at_atom] = np.log(tempered_masses / atom_masses[at_atom])
        return out - eta_t

    return log_ratio


def narrow_piece_offsets(density: Density) -> Floats:
    """Return the offsets at which ``density`` needed narrow pieces.

    An acceptance ratio changes quickly wherever its tempered density does, so these become edges.
    """
    knots = density.knots
    return knots[:-1][np.diff(knots) < _NARROW_PIECE * abs(knots[:-1])]


@np.errstate(all="ignore")
def acceptance_grid(
    tempered: Density, original: Density, eta_t: float, tol: float
) -> tuple[Grid, float]:
    """Return the grid of the acceptance probability, and the error of one accepted draw.

    The grid's variable is the offset from the original's origin. The error is in total variation,
    and includes those of the two densities.
    """
    # Each atom has a piece of its own, which is one float wide.
    atoms, atom_masses = original.atoms
    atoms = atoms[atom_masses > SMALLEST_TAIL]
    after_atoms = np.where(atoms == 0, NEGLIGIBLE_OFFSET, np.nextafter(atoms, np.inf))
    edges = np.union1d(_initial_edges(tempered, original), [atoms, after_atoms])

    def proposal_mass(low: Floats, high: Floats) -> Floats:
        """Return the mass strictly between two offsets, as a difference of the smaller tail."""
        by_upper = original.tail(low, 1) - original.tail(high, 1)
        by_lower = original.tail(high, -1) - original.tail(low, -1)
        return abs(np.where(original.tail(low, 1) < 0.5, by_upper, by_lower) - original.pmf(high))

    log_ratio = log_acceptance(tempered, original, eta_t)
    grid, error = _fit_ratio(log_ratio, proposal_mass, edges, eta_t, tol)
    # An atom's piece is constant. Any excess of its ratio over 1 counts as error.
    at_atoms, pieces = np.exp(log_ratio(atoms)), np.searchsorted(grid.edges, atoms)
    grid.coefficients[pieces] = 0
    grid.coefficients[pieces, 0] = np.minimum(at_atoms, 1)
    error += float((np.maximum(at_atoms - 1, 0) * original.pmf(atoms)).sum()) * math.exp(eta_t)
    # An accepted draw takes exp(eta t) proposals on average, each with the original's error.
    return grid, error + tempered.error + math.exp(eta_t) * original.error


def _initial_edges(tempered: Density, original: Density) -> Floats:
    """Return the edges from which bisection starts. They span every proposal that can be drawn.

    On each side of the origin they are the powers of 4, from as near as the original has any mass
    that matters. The narrow pieces of the tempered density add theirs.
    """
    extremes = [original.quantile(np.array([SMALLEST_TAIL]), sign)[0] for sign in (-1, 1)]
    ends = np.clip(extremes, -1 / NEGLIGIBLE_OFFSET, 1 / NEGLIGIBLE_OFFSET)
    candidates = [ends]
    for sign in (1, -1):
        powers = sign * _POWERS_OF_FOUR
        negligible = np.exp(original.logpdf(powers)) * abs(powers) < SMALLEST_TAIL * 1e3
        if not negligible.all():
            candidates.append(powers[max(np.argmin(negligible) - 1, 0) :])
    candidates.append(narrow_piece_offsets(tempered) + (tempered.origin - original.origin))
    edges = np.unique(np.concatenate(candidates))
    return edges[(edges >= ends[0]) & (edges <= ends[1])]


def _fit_ratio(
    log_ratio: RealFunction,
    proposal_mass: Callable[[Floats, Floats], Floats],
    edges: Floats,
    eta_t: float,
    tol: float,
) -> tuple[Grid, float]:
    """Fit the acceptance probability, capped at 1; return the grid and the error that it adds.

    A piece adds its misfit, and any excess of the ratio over 1, times the mass of the proposals
    that fall on it. The sum is divided by the overall acceptance probability exp(-eta t) to give
    the total-variation error of an accepted draw.
    """
    check_fractions = np.clip(_CHECK_FRACTIONS, _END_MARGIN, 1 - _END_MARGIN)
    fractions = np.append(chebyshev_nodes(_DEGREE), check_fractions)
    budget = tol * math.exp(-eta_t) / 2

    def attempt(low: Floats, high: Floats) -> PanelFit:
        points = panel_points(low, high, fractions)
        ratios = np.nan_to_num(np.exp(log_ratio(points.ravel())), posinf=1).reshape(points.shape)
        capped = np.minimum(ratios, 1)
        coefficients = monomial_coefficients(capped[:, : _DEGREE + 1])
        checks = capped[:, _DEGREE + 1 :]
        residual = abs(polyval_rows(coefficients, _CHECK_FRACTIONS) - checks).max(axis=1)
        largest, mass = capped.max(axis=1), proposal_mass(low, high)
        # A polynomial that fits badly may overshoot, so it is replaced by its chord.
        make_linear(coefficients, residual > largest / 100, checks[:, 0], checks[:, -1])

        # A piece must keep within the budget, and also keep its relative error small so that the
        # tails are right, unless no proposal will ever fall on it.
        own_share = budget * _TOL_SHARE_PER_PIECE / mass
        relative = np.maximum(max(TAIL_RTOL, tol) * largest, _UNRESOLVED_PROBABILITY)
        allowed = np.minimum(np.maximum(budget / 2, own_share), relative)
        allowed = np.maximum(allowed, NEGLIGIBLE_PROBABILITY / mass)
        excess = np.minimum((ratios - capped).mean(axis=1), 1)
        results = coefficients, mass * (residual / 2 + excess)
        # The third entry is a residual that is accepted too, once bisection stops reducing it.
        return PanelFit(residual, allowed, np.maximum(RATIO_ROUNDING, own_share), results)

    edges, _, (coefficients, errors) = refine(attempt, edges, MAX_PANELS + edges.size)
    return Grid(edges, coefficients), float(errors.sum()) * math.exp(eta_t)
