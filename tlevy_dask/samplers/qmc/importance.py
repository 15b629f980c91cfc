"""Importance sampling of one tail, by a mixture of proposal densities for a path's coordinates.

A path is made of *pieces*, which are its steps or their sticks, and each piece is a sum of
quantiles of coordinates, one for each of its *terms*. (*Sticks* are the random lengths into which
a step is broken to find its extreme.) The mixture has these proposals:

- The plain law, which bounds the weights.
- Esscher tilts of all the pieces up to a *horizon*, a number of steps. A light tail is reached when
  many pieces are each a little large.
- *Bands*. A heavy tail is reached in one jump, so one piece, chosen at random, gets a tail
  probability that is about uniform in its logarithm within a band of eight octaves.
- A band together with a tilt of the other pieces, for a tail like that of the NIG law.

Every proposal's density, relative to the plain law, is constant on fixed cells of each coordinate.
So the weights are exact for any law, whatever its atoms or moments, and need no table of densities.
The cells run from the far end of the wanted tail to the far end of the other, and start at
``BIN_STARTS``. The first of them form ``N_BANDS`` bands of ``BINS_PER_BAND`` cells each. Tables
exist for a few lengths of pieces, the *knots*. A coordinate is signed: a negative u stands for the
probability 1 + u. A *divergence* is the Kullback–Leibler divergence from the plain law.

For ``tail=``, `montecarlo` builds a `TailProposalMixture`, tunes the mixture's probabilities on a
pilot run, and then lets the mixture move the coordinates of each block of paths.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.qmc.tilts import (
    BIN_STARTS,
    BINS_PER_BAND,
    N_BANDS,
    PathSegments,
    TiltTables,
    move_and_weigh,
    tilt_scratch,
)
from tlevy_dask.kernels.quantile import LEAST_TAIL
from tlevy_dask.samplers.qmc.composites import QmcLinear
from tlevy_dask.samplers.qmc.inversion import QmcInversion
from tlevy_dask.samplers.qmc.sampler import QmcSampler
from tlevy_dask.samplers.qmc.tilt_ladder import MAX_DIVERGENCE, choose_tilts, tilted_masses

_PLAIN_SHARE = 0.1  # of the paths, which are not moved, so that no weight is above 10
_UNTUNED_SHARE = 0.2  # stays spread over all proposals, for events that the pilot run missed
_TUNING_ROUNDS = 12  # more would only fit the noise of the pilot run
# Plain paths reach events of a probability of exp(-3) often enough, so an early horizon needs no
# tilt with a smaller Kullback–Leibler divergence.
_MIN_DIVERGENCE = 3.0
_MIN_TILTED_MASS = 1e-100  # of a cell, so that a band's density over the tilted one stays finite
_HORIZON_SHARES = 1.2 ** -np.arange(27.0)  # of the duration of the path, from 1 down to 1 / 114
_MAX_KNOTS = 40  # the lengths of pieces that have their own tables, of some 200 kB each
_KNOT_RATIO = math.sqrt(2)  # between successive knots, where they stand for many other lengths


def inversion_terms(sampler: QmcSampler) -> tuple[list[tuple[float, QmcInversion]], float]:
    """Write a step of ``sampler`` as ``drift * t + sum(weight * quantile function)``.

    Returns the pairs of a weight and a quantile function, and the drift. The sampler must be on the
    line and have no bridge. Raises ValueError if a part of it is not drawn by inversion.
    """
    if isinstance(sampler, QmcInversion):
        return [(1.0, sampler)], 0.0
    if not isinstance(sampler, QmcLinear):
        raise ValueError(
            "tail needs a table of the quantiles of a step, but this law has none, and is drawn "
            "jump by jump. Add a small BrownianMotion, or leave tail out."
        )
    terms, drift = [], float(sampler.drift)
    for loading, part in zip(sampler.loadings.tolist(), sampler.parts, strict=True):
        part_terms, part_drift = inversion_terms(part)
        terms += [(loading * weight, inversion) for weight, inversion in part_terms]
        drift += loading * part_drift
    return terms, drift


@dataclass(frozen=True, eq=False)
class TailProposalMixture:
    """The proposals for one tail of one process on one mesh, and the probability of each."""

    proposals: TiltTables  # the kernel's tables
    probabilities: Floats  # the probability of each proposal; the plain law comes first
    knots: Floats  # the increasing lengths of pieces for which there are tables

    @classmethod
    def of(
        cls, terms: Sequence[tuple[float, QmcInversion]], side: int, steps: Floats, shortest: float
    ) -> "TailProposalMixture":
        """Build the mixture for the upper tail if ``side`` is 1, and for the lower tail if -1.

        ``terms`` comes from `inversion_terms`, ``steps`` holds the length of every step of a path,
        and ``shortest`` is the length of the shortest possible piece.
        """
        knots = _choose_knots(steps, shortest)
        # 1 if small positive coordinates of a term move the path toward the wanted tail, else -1.
        signs = np.array([-side * math.copysign(1, weight) for weight, _ in terms])
        values = _cell_values(terms, signs, side, knots)

        times = np.cumsum(steps)
        horizons = np.unique(np.searchsorted(times, times[-1] * _HORIZON_SHARES)) + 1
        # The tilts are chosen for steps as long as the last knot, so time is counted in such steps.
        durations = times[horizons - 1] / knots[-1]
        tilts, divergences = choose_tilts(values[:, -1], durations[0], durations[-1])
        used = _useful_tilts(divergences, durations)
        horizons_from_end, tilt_indices = np.nonzero(used)
        pairs = np.column_stack([tilt_indices, len(horizons) - 1 - horizons_from_end])

        # The axes of the masses are the term, the knot, the tilt and the cell.
        masses, log_normalisers = tilted_masses(values[:, :, None], tilts[:, None])
        cumulative = np.insert(np.cumsum(masses, axis=-1), 0, 0.0, axis=-1)
        band_ratios = _band_density_ratios(masses, used[0])
        proposals = TiltTables(
            signs,
            values,
            cumulative / cumulative[..., -1:],
            log_normalisers.sum(axis=0),
            band_ratios,
            tilts,
            horizons,
            pairs,
        )
        probabilities = _initial_probabilities(horizons_from_end > 0, band_ratios.shape[-1])
        return cls(proposals, probabilities, knots)

    def nearest_knots(self, lengths: Floats) -> Ints:
        """Return the index of the knot that is nearest to each length, on a logarithmic scale."""
        return np.searchsorted(np.sqrt(self.knots[:-1] * self.knots[1:]), lengths)

    def move(
        self, coordinates: Floats, pieces: PathSegments, choices: Floats, keep: bool
    ) -> tuple[Floats, Floats]:
        """Transform ``coordinates`` in place to follow the mixture, and return each path's weight.

        ``coordinates`` has a row for each term and a column for each piece of each path.
        ``choices`` has two more signed coordinates for each path. The first picks the path's
        proposal, and the second picks the piece that a band moves.

        With ``keep``, the second result has a row for each path, with the density of every proposal
        relative to the plain law. Otherwise it has no rows.
        """
        uniforms = choices + (choices < 0)
        proposal_uniforms, piece_uniforms = np.ascontiguousarray(uniforms.T)
        chosen = np.searchsorted(np.cumsum(self.probabilities)[:-1], proposal_uniforms)
        weights = np.empty(len(chosen))
        densities = np.empty((len(chosen) if keep else 0, len(self.probabilities)))
        mixture = self.proposals, self.probabilities
        scratch = tilt_scratch(*mixture)
        move_and_weigh(
            *mixture, pieces, chosen, piece_uniforms, coordinates, weights, densities, scratch
        )
        return weights, densities

    @np.errstate(under="ignore")
    def tuned(self, sizes: Floats, densities: Floats) -> "TailProposalMixture":
        """Return the mixture with the probabilities that minimise the variance on a pilot run.

        The pilot was drawn from this mixture. ``sizes`` holds the absolute weighted payoff of each
        of its paths, and ``densities`` the second result of `move`.

        If q is the density of this mixture and p the density of another, then the pilot estimates
        the second moment under the other as ``sum(sizes**2 * q / p)``. That is convex in the
        probabilities, and least where its derivatives in all of them are equal. So each round
        multiplies every probability by the square root of minus its derivative, and normalises.
        The sums use ``einsum``, because the rounding of BLAS depends on its number of threads.
        """
        if not sizes.any():
            return self
        numerators = np.square(sizes / sizes.max()) * (densities * self.probabilities).sum(axis=1)
        # The plain law keeps `_PLAIN_SHARE`, the others keep `_UNTUNED_SHARE` between them, and
        # only the rest is tuned.
        fixed = np.append(
            _PLAIN_SHARE, self.probabilities[1:] * _UNTUNED_SHARE / (1 - _PLAIN_SHARE)
        )
        free = self.probabilities * (1 - fixed.sum())
        for _ in range(_TUNING_ROUNDS):
            mixed = np.einsum("pk,k->p", densities, fixed + free)
            free = free * np.sqrt(np.einsum("pk,p->k", densities, numerators / mixed / mixed))
            free *= (1 - fixed.sum()) / free.sum()
        return replace(self, probabilities=fixed + free)


def _choose_knots(steps: Floats, shortest: float) -> Floats:
    """Return the lengths of pieces that get tables, in increasing order.

    They are the distinct step lengths, if those are few and no piece is shorter. Otherwise they are
    a geometric sequence from the longest step down toward ``shortest``, and each piece uses the
    nearest knot. That makes a proposal a little less efficient, but leaves its weights exact. Only
    the longest `_MAX_KNOTS` of the sequence are kept.
    """
    lengths = np.unique(steps)
    if shortest >= lengths[0] and len(lengths) <= _MAX_KNOTS:
        return lengths
    longest = lengths[-1]
    count = math.ceil(math.log(longest / shortest, _KNOT_RATIO)) + 1
    knots = np.maximum(longest / _KNOT_RATIO ** np.arange(count), shortest)
    return np.unique(knots)[-_MAX_KNOTS:]


def _cell_values(
    terms: Sequence[tuple[float, QmcInversion]], signs: Floats, side: int, knots: Floats
) -> Floats:
    """Return how far each term moves the path toward the wanted tail, by term, knot and cell.

    ``side`` is 1 for the upper tail and -1 for the lower. ``signs`` mirrors the coordinates of each
    term where needed, so that the first cells lie in the wanted tail.

    A term is evaluated at the end of the cell that is nearer to the wanted tail. So a cell in which
    the law passes from no jump to a jump is valued as a jump.
    """
    cell_ends = np.where(BIN_STARTS, BIN_STARTS, LEAST_TAIL)  # the quantile at 0 may be infinite
    coordinates = np.repeat(cell_ends[:, None], len(knots), axis=1)
    values = [
        side * weight * inversion.invert(sign * coordinates, knots).T
        for (weight, inversion), sign in zip(terms, signs, strict=True)
    ]
    return np.array(values, order="C")


def _useful_tilts(divergences: Floats, durations: Floats) -> NDArray[np.bool_]:
    """Return whether each tilt (column) is used with each horizon (row), the last horizon first.

    ``divergences`` has the divergence of one step under each tilt, in increasing order, and
    ``durations`` the length of each horizon in such steps. A tilted path has their product as its
    divergence. Each horizon uses the tilts up to and including the first that reaches
    `MAX_DIVERGENCE`, beyond which events are too rare to matter. Horizons before the end of the
    path also leave out the tilts that do not exceed `_MIN_DIVERGENCE`.
    """
    durations = durations[::-1, None]
    previous_divergences = np.append(0, divergences)[:-1]
    used = previous_divergences * durations < MAX_DIVERGENCE
    used[1:] &= divergences * durations[1:] > _MIN_DIVERGENCE
    return used


def _band_density_ratios(masses: Floats, used_to_end: NDArray[np.bool_]) -> Floats:
    """Return the density of the bands relative to each tilt that they are combined with.

    A band gives each of its cells the probability ``1 / BINS_PER_BAND``, and the ratio divides that
    by the cell's tilted mass. Bands are combined with the tilts that ``used_to_end`` marks as used
    over the whole path, but only before the first tilt that leaves some cell too little mass to
    divide by. The axes of ``masses`` are the term, the knot, the tilt and the cell. In the result,
    the last two are exchanged.
    """
    band_masses = masses[..., : N_BANDS * BINS_PER_BAND]
    divisible = np.logical_and.accumulate(band_masses.min(axis=(0, 1, 3)) > _MIN_TILTED_MASS)
    ratios = 1 / BINS_PER_BAND / band_masses[:, :, used_to_end & divisible]
    return np.ascontiguousarray(np.swapaxes(ratios, 2, 3))


def _initial_probabilities(stops_early: NDArray[np.bool_], n_banded_tilts: int) -> Floats:
    """Return the probability of each proposal before tuning.

    The proposals are the pairs of a tilt and a horizon, of which the first is the plain law, and
    then every band under each of ``n_banded_tilts`` tilts, of which the first is 0. ``stops_early``
    says for each pair whether its horizon comes before the end of the path.

    Beside the plain law, four groups get equal shares, and divide them equally: tilts to the end
    (0), tilts that stop early (1), bands alone (2), and bands under a tilt (3).
    """
    under_tilt = np.arange(N_BANDS * n_banded_tilts) >= N_BANDS
    groups = np.append(stops_early[1:], 2 + under_tilt)
    shares = 1 / np.bincount(groups)[groups]
    return np.append(_PLAIN_SHARE, (1 - _PLAIN_SHARE) * shares / shares.sum())
