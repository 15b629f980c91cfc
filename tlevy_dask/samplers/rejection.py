"""Increments of a tempered process, by rejection sampling with a tabulated acceptance ratio.

This is Algorithm 1 of Grabchak, arXiv:1806.00671. A proposal y is drawn from the original,
untempered law over a time t. It is accepted with the probability
``exp(-eta t) f_tempered(y) / f_original(y)``, where eta is the rate of the jumps that tempering
removes. `densities` tabulates that ratio: as a `Grid` for one step length, and as a `Surface` for a
range, which is cut into *panels* of log t. A long step is cut into equal *pieces*, with one
accepted proposal for each, and ``eta_t`` is eta times the length of a piece.

A *squeeze* is a table of cheap bounds on the ratio, which decide most tests without evaluating the
ratio. The *constants* of a law are the named tuple from which a compiled kernel makes its draws.

In R^d both laws are isotropic, so the ratio depends only on ``|y|``. The proposal is then a normal
variance mixture ``sqrt(S) root @ N``, with a subordinator S and standard normals N. The kernel
draws the mixture inside its rejection loop.
"""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.acceptance import AcceptanceTable, GridTest
from tlevy_dask.kernels.batch import BATCH_SIZE
from tlevy_dask.kernels.radial_rejection import NormalMixtureConstants, RadialProposal
from tlevy_dask.kernels.ranges.acceptance import SurfaceTest
from tlevy_dask.kernels.ranges.surface import SurfaceTables, locate_lengths
from tlevy_dask.kernels.standard_normal import NormalConstants
from tlevy_dask.piecewise.grid import Grid
from tlevy_dask.piecewise.surface import Surface
from tlevy_dask.samplers import fixed_step, step_range
from tlevy_dask.samplers.checks import check_grid, check_surface
from tlevy_dask.samplers.fixed_step import FixedStepRequest
from tlevy_dask.samplers.mixture import NormalMixtureRange, NormalMixtureSampler
from tlevy_dask.samplers.quantile import QuantileSampler
from tlevy_dask.samplers.squeeze import grid_squeeze, surface_squeeze
from tlevy_dask.samplers.stable import StableSampler
from tlevy_dask.samplers.step_range import RangeProposal, RangeRequest, lane_parameters
from tlevy_dask.samplers.stream import Stream
from tlevy_dask.samplers.subdivision import SubdividedRange, SubdividedSampler
from tlevy_dask.samplers.surface_tables import build_surface_tables, length_parameters

# The parameters of an acceptance surface for one step length: the panel, the position within the
# panel, the logarithm of the unit of distance, and the ratio at 0.
_RATIO_PARAMETERS = 4


@dataclass(frozen=True, eq=False)
class RejectionSampler(SubdividedSampler):
    """Draws ``location`` plus ``pieces`` proposals y, each accepted with ``acceptance(y)``."""

    proposal: StableSampler | QuantileSampler
    acceptance: Grid
    location: float
    pieces: int
    eta_t: float
    grid_error: float  # the total-variation error of the whole increment

    def __post_init__(self) -> None:
        _check_scalar_proposal("proposal", self.proposal)
        check_grid("acceptance", self.acceptance)
        self._check_pieces()
        self._set_fields(
            location=_checks.real("location", self.location),
            grid_error=_checks.non_negative("grid_error", self.grid_error),
        )

    @property
    def tv_error(self) -> float:
        return self.grid_error

    @cached_property
    def constants(self) -> GridTest:
        """The kernel's constants: those of the proposal, and the ratio with its squeeze."""
        ratio = grid_squeeze(self.acceptance, *self.proposal.centre_and_width)
        return GridTest(self.proposal.constants, ratio)

    def sample_into(self, out: Floats, request: FixedStepRequest) -> None:
        fixed_step.fill_by_rejection(
            self.constants,
            out,
            request,
            self.expected_proposals,
            pieces=self.pieces,
            location=self.location,
        )


@dataclass(frozen=True, eq=False)
class RadialRejectionSampler(SubdividedSampler):
    """Draws the sum of ``pieces`` proposals y in R^d, each accepted with ``acceptance(|y|)``."""

    proposal: NormalMixtureSampler
    acceptance: Grid
    pieces: int
    eta_t: float
    grid_error: float  # the total-variation error of the whole increment

    def __post_init__(self) -> None:
        if not isinstance(self.proposal, NormalMixtureSampler):
            raise TypeError(
                "proposal must be a NormalMixtureSampler, "
                f"but it is a {type(self.proposal).__name__}."
            )
        self._checked_subordinator()
        check_grid("acceptance", self.acceptance)
        self._check_pieces()
        self._set_fields(grid_error=_checks.non_negative("grid_error", self.grid_error))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.proposal.shape

    @property
    def tv_error(self) -> float:
        return self.grid_error

    def _checked_subordinator(self) -> StableSampler | QuantileSampler:
        """Return the sampler of S, or raise TypeError if a rejection kernel cannot draw from it."""
        return _check_scalar_proposal("The proposal's subordinator", self.proposal.subordinator)

    @cached_property
    def _ratio(self) -> AcceptanceTable:
        """The acceptance grid, with a squeeze that is finest at the typical radii of proposals.

        A typical radius is the square root of a typical S, times the largest entry of ``root``. It
        affects only the speed, and never a draw.
        """
        centre, width = self._checked_subordinator().centre_and_width
        typical_time = abs(centre) + abs(width)
        typical_radius = math.sqrt(typical_time) * np.abs(self.proposal.root).max()
        return grid_squeeze(self.acceptance, centre=0.0, width=typical_radius)

    def sample_into(self, out: Floats, request: FixedStepRequest) -> None:
        proposal = _vector_proposal(
            self._checked_subordinator().constants,
            self.proposal.weights,
            np.array(self.proposal.location).reshape(-1),
            request.stream,
        )
        fixed_step.fill_by_rejection(
            GridTest(proposal, self._ratio),
            out,
            request,
            self.expected_proposals,
            pieces=self.pieces,
            vectors=proposal.vectors,
        )


@dataclass(frozen=True, eq=False)
class RejectionRange(SubdividedRange):
    """Sums accepted proposals for steps of any length, on the line or in R^d.

    On the line, ``acceptance`` is read at the proposal's offset from its centre. In R^d, the
    proposal is a normal mixture that is centred at 0, and ``acceptance`` is read at its norm.
    """

    proposal: RangeProposal | NormalMixtureRange
    acceptance: Surface
    grid_error: float  # the total-variation error of a whole increment, at the worst length

    def __post_init__(self) -> None:
        super().__post_init__()
        self._scalar_proposal()
        check_surface("acceptance", self.acceptance)
        self._set_fields(grid_error=_checks.non_negative("grid_error", self.grid_error))

    @property
    def shape(self) -> tuple[int, ...]:
        return self.proposal.shape

    @property
    def tv_error(self) -> float:
        return self.grid_error

    def _scalar_proposal(self) -> RangeProposal:
        """Return the proposal itself on the line, and the proposal's subordinator in R^d.

        Raises TypeError unless that is a `RangeProposal`, a sampler that a rejection kernel can
        draw from.
        """
        scalar: object = self.proposal
        if isinstance(scalar, NormalMixtureRange) and scalar.shape:
            scalar = scalar.subordinator
        if not isinstance(scalar, RangeProposal):
            raise TypeError(
                "proposal must be a StableRange or a QuantileRange, or a mixture over one."
            )
        return scalar

    @cached_property
    def _tables_and_squeeze(self) -> tuple[SurfaceTables, Floats]:
        """The acceptance surface as the kernel's look-up tables, and its lower bounds."""
        return build_surface_tables(self.acceptance), surface_squeeze(self.acceptance)

    def sample_into(self, out: Floats, request: RangeRequest) -> None:
        pieces, piece_lengths, max_proposals = self._subdivide(request.lengths)
        tables, squeeze = self._tables_and_squeeze
        scalar = self._scalar_proposal()

        # The kernel copies the parameters of the steps in progress from the tables to `lane_rows`,
        # where the constants read them. Those of the ratio take the first rows, and those of the
        # proposal follow.
        ratio_table = length_parameters(locate_lengths, tables, piece_lengths)[:_RATIO_PARAMETERS]
        proposal_table, piece_centres = scalar.parameters(piece_lengths)
        lane_rows = lane_parameters()
        ratio_rows, proposal_rows = lane_rows[:_RATIO_PARAMETERS], lane_rows[_RATIO_PARAMETERS:]
        scratch_rows = lane_rows[-2:]

        proposal, vectors = scalar.constants(proposal_rows), None
        if isinstance(self.proposal, NormalMixtureRange):
            origin = np.zeros(self.shape)
            proposal = _vector_proposal(proposal, self.proposal.weights, origin, request.stream)
            vectors = proposal.vectors
        step_range.fill_by_rejection(
            SurfaceTest(proposal, tables, squeeze, scratch_rows, *ratio_rows),
            (*ratio_table, *proposal_table),
            out,
            request,
            max_proposals,
            pieces=pieces,
            centres=pieces * piece_centres,
            vectors=vectors,
        )


def _check_scalar_proposal(name: str, sampler: object) -> StableSampler | QuantileSampler:
    """Return ``sampler`` if a rejection kernel can draw proposals from it, or raise TypeError."""
    if not isinstance(sampler, StableSampler | QuantileSampler):
        raise TypeError(
            f"{name} must be a StableSampler or a QuantileSampler, "
            f"but it is a {type(sampler).__name__}."
        )
    return sampler


def _vector_proposal(
    subordinator: Any, weights: Floats, location: Floats, stream: Stream
) -> RadialProposal:
    """Return the kernel's constants for the proposals ``location + weights @ (S, sqrt(S) N)``.

    ``subordinator`` is the kernel's constants for S. S uses child 0 of the stream and the normal
    N[j] uses child j + 1, as in `mixture`; the children are independent streams of random numbers.
    The kernel passes the norm of each proposal to the acceptance test, and leaves the vector itself
    in the scratch array ``vectors`` of the result.
    """
    dim, n_parts = weights.shape
    keys = np.array([stream.child(part).key for part in range(n_parts)], np.int64)
    weights = np.ascontiguousarray(weights)
    mixture = NormalMixtureConstants(subordinator, NormalConstants(), weights, location, keys)
    return RadialProposal(mixture, np.empty((dim + 1, BATCH_SIZE)))  # the extra row holds sqrt(S)
