"""Importance sampling toward one tail, by a mixture of proposals for the coordinates of a path.

A path is made of *pieces*: its steps, or their sticks. A light tail is reached when all of them
lean a little, so one kind of proposal is an Esscher tilt, up to a horizon. A heavy tail is reached
in one jump, so another gives one piece a tail probability that is about uniform in its logarithm,
within a band. A tail like that of NIG wants both at once. All have densities that are constant on
cells of a coordinate. So the weights are exact for any law, whatever its atoms or moments, and the
law needs no further table.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.paths.tilts import (
    BAND_CELLS,
    BANDS,
    MASSES,
    STARTS,
    Pieces,
    Proposals,
    propose,
    scratch_for,
)
from tlevy_dask.kernels.quantile import LEAST_TAIL
from tlevy_dask.samplers.paths.constructions import Quantiles

PLAIN = 0.1  # the share of paths that are not moved, so that no weight is above 10
_UNTUNED = 0.2  # the share that tuning leaves spread over all proposals, for what a pilot missed
_ROUNDS = 12  # of tuning; more only fit the pilot's noise
_DEEPEST = 48.0  # a tilt whose paths have a chance of about exp(-this) is the last
_SHALLOWEST = 3.0  # in the same sense; plain paths do for less
_SPACING = 1.25  # between two tilts, in standard deviations
_MOST_TILTS = 40
_RUNG = 1.5  # the search for the next tilt climbs by this, in the log of the step to it
_NOTHING = 1e-6  # of an exponent
_FAINTEST = 1e-100  # of a cell's tilted mass, if a band's density over it is to stay in floats
_LARGEST_EXPONENT = 1e10  # of a path's density, whose relative error is then 1e-6
_HORIZONS = 1.2 ** -np.arange(27.0)  # as shares of the path, down to 1 / 114
_MOST_MARKS = 40  # lengths with tables of their own; each takes some 200 kB
_MARK_RATIO = math.sqrt(2)  # between those that stand in for more lengths than that
_LOG_MASSES = np.log(MASSES)


@dataclass(frozen=True, eq=False)
class Tilts:
    """Proposals, the chance of each, and the lengths that have tables."""

    proposals: Proposals
    chances: Floats
    marks: Floats

    @classmethod
    def of(
        cls, terms: Sequence[tuple[float, Quantiles]], side: int, steps: Floats, shortest: float
    ) -> "Tilts":
        """For the upper ``side``, 1, or the lower, -1, with pieces down to ``shortest``."""
        marks = np.unique(steps)
        if shortest < marks[0] or len(marks) > _MOST_MARKS:
            count = math.ceil(math.log(marks[-1] / shortest, _MARK_RATIO)) + 1
            marks = np.unique(np.maximum(marks[-1] / _MARK_RATIO ** np.arange(count), shortest))
            marks = marks[-_MOST_MARKS:]
        signs = np.array([-side * math.copysign(1, weight) for weight, _ in terms])
        # The far end of each cell, so that a cell that holds the start of a jump counts as one.
        ends = np.repeat(np.where(STARTS, STARTS, LEAST_TAIL)[:, None], len(marks), axis=1)
        values = np.array(
            [
                side * weight * quantiles.read(sign * ends, marks).T
                for (weight, quantiles), sign in zip(terms, signs, strict=True)
            ],
            order="C",
        )
        times = np.cumsum(steps)
        horizons = np.unique(np.searchsorted(times, times[-1] * _HORIZONS)) + 1
        spans = times[horizons - 1] / marks[-1]
        tilts, depths = _ladder(values[:, -1], spans[0], spans[-1])
        masses, levels = _tilted(values[:, :, None], tilts[:, None])
        sums = np.insert(np.cumsum(masses, axis=-1), 0, 0.0, axis=-1)
        # A horizon has the tilts up to the first that is too deep for it, and the last comes first.
        wanted = np.append(0, depths)[:-1] * spans[::-1, None] < _DEEPEST
        wanted[1:] &= depths * spans[-2::-1, None] > _SHALLOWEST
        earlier, which = np.nonzero(wanted)
        pairs = np.column_stack([which, len(horizons) - 1 - earlier])
        banded = masses[..., : BANDS * BAND_CELLS]
        both = wanted[0] & np.logical_and.accumulate(banded.min(axis=(0, 1, 3)) > _FAINTEST)
        lifts = np.ascontiguousarray(np.swapaxes(1 / BAND_CELLS / banded[:, :, both], 2, 3))
        tables = values, sums / sums[..., -1:], levels.sum(axis=0), lifts
        # Tilts to the end, those that stop sooner, bands, and bands under tilts get equal shares.
        kinds = np.append(earlier[1:] > 0, 2 + (np.arange(BANDS * both.sum()) >= BANDS))
        shares = 1 / np.bincount(kinds)[kinds]
        chances = np.append(PLAIN, (1 - PLAIN) * shares / shares.sum())
        return cls(Proposals(signs, *tables, tilts, horizons, pairs), chances, marks)

    def marks_of(self, lengths: Floats) -> Ints:
        """The nearest length that has tables."""
        return np.searchsorted(np.sqrt(self.marks[:-1] * self.marks[1:]), lengths)

    def move(
        self, coordinates: Floats, pieces: Pieces, choices: Floats, keep: bool
    ) -> tuple[Floats, Floats]:
        """Move coordinates of parts by pieces, as two more of each path choose; give the weights.

        With ``keep``, the second result has each path's density under each proposal.
        """
        picks, spots = np.ascontiguousarray((choices + (choices < 0)).T)
        chosen = np.searchsorted(np.cumsum(self.chances)[:-1], picks)
        weights, kept = np.empty(len(picks)), np.empty((len(picks) * keep, len(self.chances)))
        tables = self.proposals, self.chances
        propose(*tables, pieces, chosen, spots, coordinates, weights, kept, scratch_for(*tables))
        return weights, kept

    @np.errstate(under="ignore")
    def tuned(self, sizes: Floats, densities: Floats) -> "Tilts":
        """With the chances that make the variance least on a pilot of these proposals.

        Its paths have weighted payoffs of these ``sizes``. The second moment is convex in the
        chances, and least where its slopes are equal. No BLAS: its rounding depends on threads.
        """
        if not sizes.any():
            return self
        squares = np.square(sizes / sizes.max()) * (densities * self.chances).sum(axis=1)
        fixed = np.append(PLAIN, self.chances[1:] * _UNTUNED / (1 - PLAIN))
        free = self.chances * (1 - fixed.sum())
        for _ in range(_ROUNDS):
            mixed = np.einsum("pk,k->p", densities, fixed + free)
            free = free * np.sqrt(np.einsum("pk,p->k", densities, squares / mixed / mixed))
            free *= (1 - fixed.sum()) / free.sum()
        return replace(self, chances=fixed + free)


@np.errstate(under="ignore")
def _tilted(values: Floats, tilt: Floats | float) -> tuple[Floats, Floats]:
    """The masses of the cells under a tilt, and the log of what they were divided by."""
    logs = tilt * values + _LOG_MASSES
    top = logs.max(axis=-1, keepdims=True)
    masses = np.exp(logs - top)
    total = masses.sum(axis=-1, keepdims=True)
    return masses / total, (top + np.log(total))[..., 0]


@np.errstate(under="ignore")
def _ladder(values: Floats, fewest: float, most: float) -> tuple[Floats, Floats]:
    """Tilts from 0 up, whose laws overlap, for sums of ``fewest`` to ``most`` such steps.

    Each has a depth: its divergence from the plain law, for one step.
    """
    from scipy import optimize  # slow to import, and every process loads this module

    gaps = abs(np.diff(values))
    if not gaps.any():
        return np.zeros(1), np.zeros(1)
    # The logs of a tilt that moves nothing, and of the last that rounding leaves exact weights.
    low = math.log(_NOTHING / most) - math.log(gaps.max())
    end = abs(values[:, 0]).max() or gaps[gaps > 0].min()
    last = math.log(_LARGEST_EXPONENT / most) - math.log(end)

    def level(tilt: float) -> float:
        return float(_tilted(values, tilt)[1].sum())

    def excess(log_step: float, tilt: float, steps: float) -> float:
        """Of Bhattacharyya's distance, which for normal laws is the square of their gap over 8."""
        step = math.exp(log_step)
        distance = (level(tilt) + level(tilt + step)) / 2 - level(tilt + step / 2)
        return 8 * steps * distance - _SPACING**2

    tilts, depths = [0.0], [0.0]
    while len(tilts) <= _MOST_TILTS and depths[-1] * fewest < _DEEPEST:
        given = tilts[-1], most / max(1, depths[-1] * most / _DEEPEST)
        rungs = np.arange(low, last, _RUNG)
        high = next((rung for rung in rungs if excess(rung, *given) > 0), None)
        if high is None:  # the law has an end, and all the mass is there
            break
        step = optimize.brentq(excess, high - _RUNG, high, given, 0.02) if high > low else high
        tilts.append(tilts[-1] + math.exp(step))
        masses, levels = _tilted(values, tilts[-1])
        depths.append(tilts[-1] * float((masses * values).sum()) - float(levels.sum()))
        low = step - 4 * _RUNG
    return np.array(tilts), np.array(depths)
