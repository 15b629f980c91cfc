"""Tabulate a family of laws over a range of times t, as piecewise polynomials in two variables.

What goes in is a function that computes the law at one time, and some `SurfaceForm`s, each of which
says what function of a variable v represents a law (its quantiles, say) and how much total
variation an error in that function adds. What comes out is a `Surface`: piecewise polynomials in v
whose coefficients are polynomials in log t. `densities` builds surfaces so that one sampler can
serve steps of many lengths.

The axis of log t is cut into panels that depend only on an anchor time. On each panel, Newton's
interpolation in log t gains one node at a time, in Leja's order. Each new node lies where the
interpolation through the earlier ones is worst, so it first serves to check that interpolation.
A panel on which no form converges is halved.

A *panel* is an interval of log t, across which tau runs from -1 to 1, and a *piece* is an interval
of v. A polynomial in v has ``TERMS`` coefficients, the length of a row that the kernels read.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import ClassVar, Generic, NamedTuple, TypeVar

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.jit.simd_tables import TERMS
from tlevy_dask.piecewise.polynomials import chebyshev_nodes, monomial_coefficients, polyval_rows
from tlevy_dask.piecewise.refine import EPS, AccuracyError, PanelFit, panel_points, refine

# The ratio of the times at a panel's ends. Wider panels need fewer nodes in all, but a polynomial
# of higher degree for each draw.
PANEL_RATIO = 16.0
SIDES = (-1, 1)  # a law is tabulated separately below and above its centre
_MAX_HALVINGS = 7  # of a panel of log t, whose ends are then only 2% apart
_MAX_PIECES = 2_000  # that refinement in v may add to one side
_MAX_NODES = 26  # at a higher degree, monomials in log t would lose digits
_RATE_WINDOW = 4  # nodes over which the rate of convergence is judged; single ones are erratic
_TOL_BY_MASS = 1 / 16  # the fraction of the tolerance that is divided among pieces by their mass
_TOL_PER_PIECE = 2e-4  # the fraction that any one piece may use, however little mass it has
_TAIL_RTOL = 1e-8  # the error allowed to a piece, relative to the mass beyond the piece
_NOISE_FACTOR = 30.0  # an error that halving does not reduce may be this many times the allowance
_ROUNDING = 8 * EPS  # numbers with a smaller relative difference are taken to be equal
_V_NODES = chebyshev_nodes(TERMS - 1)
# The error in v peaks at these fractions. They stay off the ends, where a function may jump.
_CHECK_POINTS = np.clip((1 - np.cos(np.linspace(0, np.pi, 2 * TERMS + 1))) / 2, 1e-9, 1 - 1e-9)

_Law = TypeVar("_Law")  # whatever a form needs to know of the law at one time


@dataclass(frozen=True, eq=False)
class Surface:
    """Piecewise polynomials in v and log t. The fields are a part of the store's format.

    The panels of log t lie between ``cuts``, and tau runs from -1 to 1 across each. A panel has one
    table for each of the two ``SIDES``, and table k has ``counts[k]`` pieces. Each piece is a row
    of ``pieces``: its start in v, its end, and the label that its form gives that end. At the
    fraction x of a piece, the value is ``sum(coefficients[piece, m, n] * tau**m * x**n)``.

    ``scalars[panel, m]`` are the coefficients of tau**m in the functions of t alone. ``kinds``
    identifies the form of each panel, and ``error`` is the total variation of the worst panel.
    """

    cuts: Floats
    kinds: Floats
    scalars: Floats
    counts: Floats
    pieces: Floats
    coefficients: Floats
    error: float


class TimeNode(NamedTuple, Generic[_Law]):
    """An interpolation node: a time ``t``, the ``law`` at that time, and the ``error`` of the law.

    One increment may be the sum of up to ``uses`` draws of this length, whose errors add.
    """

    t: float
    law: _Law
    error: float
    uses: int = 1


class PieceErrors(NamedTuple):
    """The errors of some pieces in v, and what is needed to decide how large they may be."""

    errors: Floats  # the total variation that each piece adds
    at_joints: float  # what the joints between the pieces add, if the pieces make up a whole side
    masses: Floats  # the probability of each piece
    tails: Floats  # the smaller tail of the law at each piece
    rounding: Floats | float  # the part of each error that rounding can explain


class SurfaceForm(ABC, Generic[_Law]):
    """One way to represent the laws of a panel by a function of v on each side, and by scalars.

    A form is constructed from the nodes at the ends and the middle of the panel. The constructor
    raises `AccuracyError` if the form does not suit those laws.
    """

    kind: ClassVar[int] = 0  # stored in `Surface.kinds`, to tell kernels how to read the panel
    fewest_nodes: ClassVar[int] = 4  # so that the interpolant that is checked is at least quadratic

    @abstractmethod
    def edges(self, side: int) -> Floats:
        """Return the edges in v from which to refine."""

    @abstractmethod
    def scalars(self, node: TimeNode[_Law]) -> Sequence[float]:
        """Return the quantities that depend on t alone, such as a location and a scale."""

    @abstractmethod
    def values(self, node: TimeNode[_Law], side: int, v: Floats) -> Floats:
        """Return the exact values of the function to tabulate."""

    @abstractmethod
    def misfit(
        self, node: TimeNode[_Law], side: int, v: Floats, found: Floats, scalars: Floats
    ) -> PieceErrors:
        """Return the errors of the values ``found`` at ``v`` (a row a piece), given ``scalars``."""

    def edge_labels(self, side: int, v: Floats) -> Floats:
        """Return a label to store with each of the edges ``v``, such as the place of an atom."""
        return np.zeros(v.size)


# Constructors of forms, in groups. The forms of a group are tried together, and the groups in turn.
FormGroups = Sequence[Sequence[Callable[[list[TimeNode[_Law]]], SurfaceForm[_Law]]]]


@cache
def _leja_points() -> Floats:
    """Return the nodes in [-1, 1] at which log t is interpolated, in the order of their use.

    After -1, 1 and 0, each node maximises the product of its distances to the earlier nodes, which
    is the factor of the interpolation error that depends on the position. The candidates are
    rounded, and ties go to the larger, so that every machine finds the same nodes.
    """
    candidates = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 4001)).round(6)
    nodes = [-1.0, 1.0, 0.0]
    while len(nodes) < _MAX_NODES:
        distance = np.prod(abs(candidates[:, None] - nodes), axis=1) * (1 + 1e-9 * candidates)
        nodes.append(float(candidates[distance.argmax()]))
    return np.array(nodes)


def _append_divided_difference(differences: list[Floats], values: Floats) -> Floats:
    """Extend Newton's divided ``differences`` in place, with ``values`` at the next Leja point.

    Return what the interpolant through the earlier points predicted at that point.
    """
    taus, n = _leja_points(), len(differences)
    basis = np.cumprod(np.append(1, taus[n] - taus[:n]))  # Newton's polynomials at the new point
    predicted = sum((b * d for b, d in zip(basis, differences, strict=False)), 0 * values)
    differences.append((values - predicted) / basis[-1])
    return predicted


def _newton_to_monomials(differences: list[Floats], count: int) -> Floats:
    """Convert Newton's divided differences to ``count`` coefficients of the powers of tau.

    This is Horner's scheme on polynomials: p becomes difference + (tau - node) p, from the last
    node to the first. The powers run along the last axis but one of the result.
    """
    powers = np.zeros((count, *differences[0].shape))
    for node, difference in reversed(list(zip(_leja_points(), differences, strict=False))):
        powers = np.concatenate([difference[None], powers[:-1]]) - node * powers
    return np.moveaxis(powers, 0, -2)


class _PanelInterpolant(Generic[_Law]):
    """The interpolation in log t of one form on one panel, through the nodes added so far.

    The pieces in v are fixed at the start, from the laws at the ends and the middle of the panel.
    ``errors`` has the error of an increment, as it was measured at each node in turn.
    """

    def __init__(
        self, form: SurfaceForm[_Law], first_nodes: list[TimeNode[_Law]], tol: float
    ) -> None:
        self.form = form
        self.errors: list[float] = []
        self._uses = max(node.uses for node in first_nodes)
        self.edges = [self._refine_edges(first_nodes, side, tol / self._uses) for side in SIDES]
        self.side_differences: list[list[Floats]] = [[], []]  # of the coefficients in v
        self.scalar_differences: list[Floats] = []
        self._exact_scalars: list[Floats] = []
        self._largest_node_error = 0.0

    def _padded_scalars(self, node: TimeNode[_Law]) -> Floats:
        """Return the form's scalars, padded with zeros to the row length that kernels expect."""
        scalars = self.form.scalars(node)
        return np.pad(scalars, (0, TERMS - len(scalars)))

    def _coefficients(self, node: TimeNode[_Law], side: int, low: Floats, high: Floats) -> Floats:
        """Return the polynomials in v that interpolate the form at one time, a row a piece."""
        v = panel_points(low, high, _V_NODES)
        return monomial_coefficients(self.form.values(node, side, v.ravel()).reshape(v.shape))

    def _refine_edges(self, nodes: list[TimeNode[_Law]], side: int, tol: float) -> Floats:
        """Return edges in v whose pieces resolve one side of the law at each of ``nodes``.

        A piece may add a total variation in proportion to its mass, or a small fixed part of
        ``tol`` if that is more. Its error must also be small beside the tail in which it lies, so
        that tails keep their relative accuracy. What rounding explains is allowed on top.
        """

        def error_ratio(node: TimeNode[_Law], low: Floats, high: Floats) -> Floats:
            """Return the error of each piece, divided by the error allowed to it."""
            found = polyval_rows(self._coefficients(node, side, low, high), _CHECK_POINTS)
            v = panel_points(low, high, _CHECK_POINTS)
            misfit = self.form.misfit(node, side, v, found, self._padded_scalars(node))
            allowed = tol * np.maximum(_TOL_BY_MASS * misfit.masses, _TOL_PER_PIECE)
            allowed = np.minimum(allowed, max(_TAIL_RTOL, tol) * misfit.tails)
            return misfit.errors / (allowed + misfit.rounding)

        def fit_panels(low: Floats, high: Floats) -> PanelFit:
            worst = np.max([error_ratio(node, low, high) for node in nodes], axis=0)
            return PanelFit(worst, tolerance=1.0, noise_ceiling=_NOISE_FACTOR, results=())

        edges = self.form.edges(side)
        return refine(fit_panels, edges, _MAX_PIECES + edges.size)[0]

    def add(self, node: TimeNode[_Law]) -> None:
        """Measure the error of the interpolant at the next node, and then pass it through the node.

        The error is the total variation of both sides plus the largest error of any node's own law,
        times the number of draws in an increment. It is recorded as 1 if a single draw's error
        reaches 1, and for the first two nodes, which cannot check anything.
        """
        exact = self._padded_scalars(node)
        self._exact_scalars.append(exact)
        # A scalar that varies only by rounding is interpolated as an exact constant.
        constant = np.ptp(self._exact_scalars, axis=0) <= _ROUNDING * abs(exact)
        scalars = np.where(constant, self._exact_scalars[0], exact)
        predicted_scalars = _append_divided_difference(self.scalar_differences, scalars)
        can_check = len(self.scalar_differences) > 2

        self._largest_node_error = max(self._largest_node_error, node.error)
        error = self._largest_node_error
        for side, edges, differences in zip(SIDES, self.edges, self.side_differences, strict=True):
            low, high = edges[:-1], edges[1:]
            coefficients = self._coefficients(node, side, low, high)
            predicted = _append_divided_difference(differences, coefficients)
            if can_check:
                v = panel_points(low, high, _CHECK_POINTS)
                found = polyval_rows(predicted, _CHECK_POINTS)
                misfit = self.form.misfit(node, side, v, found, predicted_scalars)
                error += misfit.errors.sum() + misfit.at_joints
        self.errors.append(float(error) * self._uses if can_check and error < 1 else 1.0)

    def converges_too_slowly(self, tol: float) -> bool:
        """Whether the error, falling at its recent rate, would exceed ``tol`` at the last node."""
        best = np.minimum.accumulate(self.errors)
        if len(best) <= 2 * _RATE_WINDOW:
            return False
        windows_left = (_MAX_NODES - len(self.errors)) / _RATE_WINDOW
        return bool(best[-1] * (best[-1] / best[-1 - _RATE_WINDOW]) ** windows_left > tol)


def _interpolate_panel(
    node_at: Callable[[float], TimeNode[_Law]],
    low: float,
    high: float,
    form_groups: FormGroups[_Law],
    tol: float,
) -> _PanelInterpolant[_Law]:
    """Return the first form's interpolant to reach ``tol`` between the times ``low`` and ``high``.

    The forms of a group gain their nodes together, and one that converges too slowly is dropped.
    The next group is tried only if all have failed. If no form is left, raise `AccuracyError`.
    No interpolant is accepted before it has its form's ``fewest_nodes``. ``node_at`` computes the
    law at a time, and is cached by the caller.
    """
    later_times = low * (high / low) ** ((_leja_points()[3:] + 1) / 2)
    times = [low, high, math.sqrt(low * high), *later_times]
    first_nodes = [node_at(t) for t in times[:3]]
    best = 1.0
    for group in form_groups:
        candidates = []
        for make_form in group:
            try:
                candidates.append(_PanelInterpolant(make_form(first_nodes), first_nodes, tol))
            except AccuracyError:
                continue
        for t in times:
            for candidate in candidates:
                candidate.add(node_at(float(t)))
                error = candidate.errors[-1]
                best = min(best, error)
                if error <= tol and len(candidate.errors) >= candidate.form.fewest_nodes:
                    return candidate
            candidates = [one for one in candidates if not one.converges_too_slowly(tol)]
    raise AccuracyError(
        f"Between the step lengths {low:.3g} and {high:.3g}, the grids of this law could be "
        f"interpolated only to a total-variation error of {best:.1e}, but tol={tol:g}. "
        "Use a larger tol."
    )


@np.errstate(all="ignore")
def fit_surface(
    node_at: Callable[[float], TimeNode[_Law]],
    form_groups: FormGroups[_Law],
    ends: tuple[float, float],
    anchor: float,
    tol: float,
) -> Surface:
    """Return a surface that covers the times between ``ends``, within a total variation ``tol``.

    Before any halving, the panels end at ``anchor`` times the powers of ``PANEL_RATIO``. So the
    polynomial that serves a time does not depend on which other times are covered.
    """
    node_at = cache(node_at)
    # An end that passes the edge of a panel only by its rounding does not get another panel.
    shortest = ends[0] * (1 + _ROUNDING)
    longest = max(ends[1] * (1 - _ROUNDING), shortest * (1 + _ROUNDING))

    def cover(
        low: float, high: float, halvings: int
    ) -> Iterator[tuple[float, float, _PanelInterpolant[_Law]]]:
        """Yield the panels that are needed from ``low`` to ``high``, halving any that fails."""
        if high <= shortest or low >= longest:
            return
        try:
            yield low, high, _interpolate_panel(node_at, low, high, form_groups, tol)
        except AccuracyError:
            if halvings == _MAX_HALVINGS:
                raise
            middle = math.sqrt(low * high)
            yield from cover(low, middle, halvings + 1)
            yield from cover(middle, high, halvings + 1)

    first, last = (math.floor(math.log(t / anchor, PANEL_RATIO)) for t in ends)
    times = [anchor * PANEL_RATIO**k for k in range(first - 1, last + 3)]
    panels = [panel for low, high in itertools.pairwise(times) for panel in cover(low, high, 0)]
    lows, highs, interpolants = zip(*panels, strict=True)
    return _pack_surface(np.log([*lows, highs[-1]]), interpolants)


def _pack_surface(cuts: Floats, interpolants: Sequence[_PanelInterpolant[_Law]]) -> Surface:
    """Gather the interpolants of all panels into flat arrays, padded to one degree in tau."""
    n_powers = max(len(panel.scalar_differences) for panel in interpolants)
    scalars, pieces, coefficients = [], [], []
    for panel in interpolants:
        scalars.append(_newton_to_monomials(panel.scalar_differences, n_powers))
        for side, v, differences in zip(SIDES, panel.edges, panel.side_differences, strict=True):
            pieces.append(np.column_stack([v[:-1], v[1:], panel.form.edge_labels(side, v[1:])]))
            coefficients.append(_newton_to_monomials(differences, n_powers))
    return Surface(
        cuts=cuts,
        kinds=np.array([panel.form.kind for panel in interpolants], float),
        scalars=np.array(scalars),
        counts=np.array([len(rows) for rows in pieces], float),
        pieces=np.concatenate(pieces),
        coefficients=np.concatenate(coefficients),
        error=max(panel.errors[-1] for panel in interpolants),
    )
