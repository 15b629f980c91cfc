"""Piecewise polynomials in some variable v whose coefficients are polynomials in log t.

The axis of log t is cut into panels that depend on nothing but an anchor. A panel gains nodes one
at a time, in Leja's order: each lies where the interpolation through those before it is worst, so
it first serves to check them. A panel on which no form converges is halved.
"""

import itertools
import math
from abc import ABC, abstractmethod
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache
from typing import Any, ClassVar, NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.rows import TERMS
from tlevy_dask.piecewise.refine import (
    EPS,
    AccuracyError,
    Trial,
    at_fractions,
    chebyshev_nodes,
    panel_points,
    power_series,
    refine,
)

PANEL = 16.0  # the ratio of a panel's ends. Wider ones need fewer nodes in all, and more a draw.
SIDES = (-1, 1)
_MOST_HALVINGS = 7
_MOST_PIECES = 2_000  # of one side
_MOST_NODES = 26  # from here on, powers of tau would lose digits
_TREND = 4  # nodes over which the rate of convergence is judged, since single ones are erratic
_BY_MASS = 1 / 16  # the share of the tolerance that pieces take by their mass
_BY_PIECE = 2e-4  # the share that any one piece may take, however little mass it has
_TAIL_RELATIVE = 1e-8  # error allowed to a piece, over the mass beyond it
_NOISE = 30.0  # times what is allowed; a piece that halving does not mend may miss by this
_SAME = 8 * EPS  # a scalar that varies by less than this share is a constant
_NODES = chebyshev_nodes(TERMS - 1)
# The error in v peaks at these fractions. They stay off the ends, where a function may jump.
_PEAKS = np.clip((1 - np.cos(np.linspace(0, np.pi, 2 * TERMS + 1))) / 2, 1e-9, 1 - 1e-9)


@dataclass(frozen=True, eq=False)
class Surface:
    """Two sheets of pieces on each panel between ``cuts`` of log t, where tau runs from -1 to 1.

    Sheet k has ``counts[k]`` pieces. Each is a row of ``pieces``: its start, its end, and its
    form's mark for that end. Its value is ``sum(coefficients[piece, m, n] * tau**m * x**n)`` at
    the fraction x of it. ``scalars[panel, m]`` are the coefficients of functions of tau alone, and
    ``kinds`` names the form of each panel. ``error`` is that of the worst panel.
    """

    cuts: Floats
    kinds: Floats
    scalars: Floats
    counts: Floats
    pieces: Floats
    coefficients: Floats
    error: float


class Node(NamedTuple):
    """A time, what is known of the law then, and the error of that.

    One increment may be the sum of as many draws of this length as it ``uses``.
    """

    t: float
    law: Any
    error: float
    uses: int = 1


class Misfit(NamedTuple):
    """The total variation that some pieces add, and for each what may be asked of it."""

    errors: Floats
    between: float  # what their joints add, if they are a whole sheet
    masses: Floats
    tails: Floats  # the smaller tail of the law at each
    rounding: Floats | float


class Form(ABC):
    """One way to tabulate the laws of a panel. It is made from the nodes at its ends and middle.

    It raises `AccuracyError` if it cannot serve them.
    """

    kind: ClassVar[int] = 0
    fewest_nodes: ClassVar[int] = 4  # so that the check is of a parabola at least

    @abstractmethod
    def edges(self, side: int) -> Floats:
        """The edges in v from which to refine."""

    @abstractmethod
    def scalars(self, node: Node) -> Sequence[float]:
        """What depends on t alone."""

    @abstractmethod
    def values(self, node: Node, side: int, v: Floats) -> Floats:
        """The function to tabulate."""

    @abstractmethod
    def misfit(self, node: Node, side: int, v: Floats, found: Floats, scalars: Floats) -> Misfit:
        """The error of the values ``found`` at ``v``, one row a piece, with these scalars."""

    def marks(self, side: int, v: Floats) -> Floats:
        """A number to keep with each of these edges."""
        return np.zeros(v.size)


Tiers = Sequence[Sequence[Callable[[list[Node]], Form]]]


@cache
def _leja() -> Floats:
    candidates, nodes = np.sin(np.linspace(-np.pi / 2, np.pi / 2, 4001)).round(6), [-1.0, 1.0, 0.0]
    while len(nodes) < _MOST_NODES:
        distance = np.prod(abs(candidates[:, None] - nodes), axis=1) * (1 + 1e-9 * candidates)
        nodes.append(float(candidates[distance.argmax()]))
    return np.array(nodes)


def _extend(differences: list[Floats], values: Floats) -> Floats:
    """Add the next node to Newton's divided differences; return what they foretold there."""
    taus, n = _leja(), len(differences)
    weights = np.cumprod(np.append(1, taus[n] - taus[:n]))
    foretold = sum((w * d for w, d in zip(weights, differences, strict=False)), 0 * values)
    differences.append((values - foretold) / weights[-1])
    return foretold


def _in_powers(differences: list[Floats], count: int) -> Floats:
    """``count`` coefficients of the powers of tau, along the last axis but one."""
    powers = np.zeros((count, *differences[0].shape))
    for tau, difference in reversed(list(zip(_leja(), differences, strict=False))):
        powers = np.concatenate([difference[None], powers[:-1]]) - tau * powers
    return np.moveaxis(powers, 0, -2)


class _Fit:
    """A form on one panel, through the nodes that it has been given."""

    def __init__(self, form: Form, first: list[Node], tol: float) -> None:
        self.form, self.errors, self.inherited = form, list[float](), 0.0
        self.uses = max(node.uses for node in first)
        self.edges = [self._refined(first, side, tol / self.uses) for side in SIDES]
        self.sheets: list[list[Floats]] = [[], []]
        self.scalars: list[Floats] = []
        self._exact: list[Floats] = []

    def _scalars(self, node: Node) -> Floats:
        own = self.form.scalars(node)
        return np.pad(own, (0, TERMS - len(own)))

    def _series(self, node: Node, side: int, low: Floats, high: Floats) -> Floats:
        v = panel_points(low, high, _NODES)
        return power_series(self.form.values(node, side, v.ravel()).reshape(v.shape))

    def _refined(self, nodes: list[Node], side: int, tol: float) -> Floats:
        def excess(node: Node, low: Floats, high: Floats) -> Floats:
            found = at_fractions(self._series(node, side, low, high), _PEAKS)
            v = panel_points(low, high, _PEAKS)
            errors, _, masses, tails, rounding = self.form.misfit(
                node, side, v, found, self._scalars(node)
            )
            allowed = tol * np.maximum(_BY_MASS * masses, _BY_PIECE)
            allowed = np.minimum(allowed, max(_TAIL_RELATIVE, tol) * tails)
            return errors / (allowed + rounding)

        def attempt(low: Floats, high: Floats) -> Trial:
            worst = np.max([excess(node, low, high) for node in nodes], axis=0)
            return Trial(worst, 1.0, _NOISE, ())

        edges = self.form.edges(side)
        return refine(attempt, edges, _MOST_PIECES + edges.size)[0]

    def add(self, node: Node) -> None:
        """Check the interpolation at the next node, and then pass it through that one too."""
        self._exact.append(exact := self._scalars(node))
        steady = np.ptp(self._exact, axis=0) <= _SAME * abs(exact)
        scalars = _extend(self.scalars, np.where(steady, self._exact[0], exact))
        self.inherited = error = max(self.inherited, node.error)
        for side, edges, sheet in zip(SIDES, self.edges, self.sheets, strict=True):
            found = at_fractions(
                _extend(sheet, self._series(node, side, edges[:-1], edges[1:])), _PEAKS
            )
            if len(sheet) > len(SIDES):
                v = panel_points(edges[:-1], edges[1:], _PEAKS)
                misfit = self.form.misfit(node, side, v, found, scalars)
                error += misfit.errors.sum() + misfit.between
        self.errors.append(float(error) * self.uses if len(self.scalars) > 2 and error < 1 else 1.0)

    def is_hopeless(self, tol: float) -> bool:
        """Whether at its present rate it would need more nodes than it may have."""
        best, left = np.minimum.accumulate(self.errors), _MOST_NODES - len(self.errors)
        if len(best) <= 2 * _TREND:
            return False
        return bool(best[-1] * (best[-1] / best[-1 - _TREND]) ** (left / _TREND) > tol)


def _fitted(
    node_at: Callable[[float], Node], low: float, high: float, tiers: Tiers, tol: float
) -> _Fit:
    """The first form to converge. A tier is tried only if all of the one before are hopeless."""
    times = [low, high, math.sqrt(low * high), *low * (high / low) ** ((_leja()[3:] + 1) / 2)]
    first, best = [node_at(t) for t in times[:3]], 1.0
    for tier in tiers:
        fits = []
        for make in tier:
            try:
                fits.append(_Fit(make(first), first, tol))
            except AccuracyError:
                continue
        for t in times:
            for fit in fits:
                fit.add(node_at(float(t)))
                best = min(best, fit.errors[-1])
                if fit.errors[-1] <= tol and len(fit.errors) >= fit.form.fewest_nodes:
                    return fit
            fits = [fit for fit in fits if not fit.is_hopeless(tol)]
    raise AccuracyError(
        f"Between the step lengths {low:.3g} and {high:.3g}, the grids of this law could be "
        f"interpolated only to a total-variation error of {best:.1e}, but tol={tol:g}. "
        "Use a larger tol."
    )


@np.errstate(all="ignore")
def fit_surface(
    node_at: Callable[[float], Node],
    tiers: Tiers,
    ends: tuple[float, float],
    anchor: float,
    tol: float,
) -> Surface:
    """The panels that cover the times between ``ends``. Panels are counted from ``anchor``."""
    node_at = cache(node_at)
    # An end that overshoots a panel by its rounding alone gets no other.
    shortest = ends[0] * (1 + _SAME)
    longest = max(ends[1] * (1 - _SAME), shortest * (1 + _SAME))

    def panels(low: float, high: float, halvings: int) -> Iterator[tuple[float, float, _Fit]]:
        if high <= shortest or low >= longest:
            return
        try:
            yield low, high, _fitted(node_at, low, high, tiers, tol)
        except AccuracyError:
            if halvings == _MOST_HALVINGS:
                raise
            middle = math.sqrt(low * high)
            yield from panels(low, middle, halvings + 1)
            yield from panels(middle, high, halvings + 1)

    first, last = (math.floor(math.log(t / anchor, PANEL)) for t in ends)
    marks = [anchor * PANEL**k for k in range(first - 1, last + 3)]
    lows, highs, fits = zip(
        *(panel for pair in itertools.pairwise(marks) for panel in panels(*pair, 0)), strict=True
    )
    count = max(len(fit.scalars) for fit in fits)
    sheets = [
        (fit, *sheet) for fit in fits for sheet in zip(SIDES, fit.edges, fit.sheets, strict=True)
    ]
    rows = [
        np.column_stack([v[:-1], v[1:], fit.form.marks(side, v[1:])]) for fit, side, v, _ in sheets
    ]
    return Surface(
        np.log([*lows, highs[-1]]),
        np.array([fit.form.kind for fit in fits], float),
        np.array([_in_powers(fit.scalars, count) for fit in fits]),
        np.array([len(pieces) for pieces in rows], float),
        np.concatenate(rows),
        np.concatenate([_in_powers(differences, count) for *_, differences in sheets]),
        max(fit.errors[-1] for fit in fits),
    )
