"""Build the estimator that the arguments ``sampling`` and ``tail`` of `expectation` ask for.

With neither, the paths are those of `simulate`. With either, they come from a `PointNoise`, which a
pilot run then adapts to the payoff: it weighs the proposals of importance sampling, or it decides
whether bridges repay their cost.

A `PointNoise` computes each path from a point of the unit cube, through tables of quantiles
(*grids*). Its *tilts* are the mixture of proposals that moves paths toward the ``tail``. A *bridge*
builds a path from its end by bisection, and not step by step. A `Layout` describes the paths:
``mesh`` holds their times, and ``extreme`` is "high", "low" or None. An *output* turns a block of
paths into the arrays that the payoff is called with.
"""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Ints
from tlevy_dask.montecarlo import pilots
from tlevy_dask.montecarlo.estimator import Estimator
from tlevy_dask.montecarlo.partition import Partition
from tlevy_dask.montecarlo.point_noise import PointNoise
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes import build_qmc_extreme_sampler, build_qmc_sampler, require_feature
from tlevy_dask.samplers.qmc.extremes import QmcStickBreaking
from tlevy_dask.samplers.qmc.importance import TailProposalMixture, inversion_terms
from tlevy_dask.samplers.qmc.points import UnitCubePoints
from tlevy_dask.samplers.stream import Stream
from tlevy_dask.simulation.arguments import RunArguments
from tlevy_dask.simulation.layout import Layout
from tlevy_dask.simulation.outputs import Output, WholePaths
from tlevy_dask.simulation.paths import PathBlock, PathGenerator
from tlevy_dask.simulation.payoff import Payoff, PayoffFunction
from tlevy_dask.simulation.plan import make_plan
from tlevy_dask.simulation.time.mesh import make_mesh

SAMPLINGS = ("random", "sobol")
TAIL_SIGNS = {"upper": 1, "lower": -1}

# Names the child of the seed's random stream from which the points come. Other children of that
# stream have one label, or two of which the first is not 2.
_POINTS_LABELS = 2, 0
# A tilt can only end with a step, yet an extreme may come at any time. So a tilted path with
# extremes is drawn in about this many steps at least.
_FEWEST_TILTED_STEPS = 16
# These end the error message for a path whose payoff is not finite.
_SOBOL_ADVICE = "The same seed gives that path again."
_TAIL_ADVICE = "With tail, paths go very far out: cap what can overflow, as with np.minimum."


def make_estimator(
    arguments: RunArguments, payoff: PayoffFunction, n_paths: int, sampling: Any, tail: Any
) -> Estimator:
    """Check ``sampling`` and ``tail``, and build the estimator of up to ``n_paths`` paths."""
    sobol = _checks.one_of("sampling", sampling, SAMPLINGS) == "sobol"
    layout = arguments.layout
    if tail is None and not sobol:
        output = Payoff(payoff, WholePaths(layout))
        return Estimator(make_plan(arguments), output, Partition.for_samplers(n_paths, layout))
    _check_points_apply(arguments, sampling, tail)
    drawn, payoff_arguments = _drawn_layout(layout, tail)
    output = Payoff(payoff, payoff_arguments, _TAIL_ADVICE if tail else _SOBOL_ADVICE)

    def estimator_of(source: PointNoise, n_paths: int) -> Estimator:
        generator = PathGenerator(drawn, source, arguments.transition)
        partition = Partition.for_points(n_paths, layout, source.dimensions)
        return Estimator(generator, output, partition, source.n_groups)

    source = _point_noise(arguments, drawn, sobol, tail, bridges=not tail)
    if tail:
        source = pilots.tune_tilts(source, estimator_of)
    elif not pilots.bridges_pay(source, estimator_of):
        # Single steps may need a grid that cannot be made, and which the bridges did without.
        with contextlib.suppress(AccuracyError):
            source = _point_noise(arguments, drawn, sobol, tail, bridges=False)
    return estimator_of(source, n_paths)


def _check_points_apply(arguments: RunArguments, sampling: str, tail: Any) -> None:
    """Refuse the processes and methods for which ``tail`` or Sobol points do not work."""
    if tail is not None:
        _checks.one_of("tail", tail, tuple(TAIL_SIGNS))
        require_feature(arguments.process, "tail", f"{tail=}")
    if sampling == "sobol":
        require_feature(arguments.process, "sobol", f"{sampling=}")
    if (method := arguments.method) == "rejection":
        asked = f"{tail=}" if tail else f"{sampling=}"
        raise ValueError(
            f"{asked} needs each step to be the quantile of one number, but {method=} takes a "
            "random count of them. Leave method out."
        )


def _point_noise(
    arguments: RunArguments, layout: Layout, sobol: bool, tail: str | None, bridges: bool
) -> PointNoise:
    """Build the `PointNoise` for the mesh of ``layout``, on Sobol points or on random ones.

    It has a sampler of the increments, and where they apply a sampler of a random start, a method
    for the extremes within steps, and tilts that are not yet tuned. Raises AccuracyError if a grid
    cannot reach the tolerance.
    """
    process, tol, mesh = arguments.process, arguments.tol, layout.mesh
    lengths = mesh.lengths_of(range(mesh.n_steps))
    initial = excess_method = tilts = None
    if (law := arguments.transition.initial_law(process)) is not None:
        # The random start has the law of this process at time 1.
        initial = build_qmc_sampler(law, np.ones(1), tol, bridges=False)
    if layout.extreme:
        sampler, excess_method = build_qmc_extreme_sampler(process, lengths, tol, bridges)
    else:
        sampler = build_qmc_sampler(process, lengths, tol, bridges)
    if tail:
        # The tilts must cover the shortest length that is drawn. That is a step, unless steps are
        # broken into random sticks for their extremes; ``floors`` then has the shortest sticks.
        shortest = (
            excess_method.floors if isinstance(excess_method, QmcStickBreaking) else lengths
        ).min()
        terms, _ = inversion_terms(sampler)
        tilts = TailProposalMixture.of(terms, TAIL_SIGNS[tail], lengths, float(shortest))
    stream = Stream.from_seed(arguments.seed).child(*_POINTS_LABELS)
    source = PointNoise(
        mesh, sampler, excess_method, tilts, initial, UnitCubePoints.of(stream, sobol_dimensions=0)
    )
    return source.with_points(stream, sobol=True) if sobol else source


def _drawn_layout(
    layout: Layout, tail: str | None
) -> tuple[Layout, Output[tuple[np.ndarray, ...]]]:
    """Return the layout on which paths are drawn, and the output that gives a payoff its arguments.

    For tilted paths with extremes, long steps are cut into equal parts, and the output takes the
    paths back to the user's times. Any other layout is drawn as it is.
    """
    if not (tail and layout.extreme):
        return layout, WholePaths(layout)
    mesh = layout.mesh
    lengths = mesh.lengths_of(range(mesh.n_steps))
    parts = np.maximum(np.round(_FEWEST_TILTED_STEPS * lengths / lengths.sum()), 1).astype(int)
    if parts.max() == 1:
        return layout, WholePaths(layout)
    times = np.cumsum(np.repeat(lengths / parts, parts))
    if mesh.first_step_column:  # the column at time 0 stays, as one part
        times, parts = np.append(0.0, times), np.append(1, parts)
    fine = replace(layout, mesh=make_mesh(times=times))
    return fine, _CoarsePaths(fine, first_columns=np.cumsum(parts) - parts)


@dataclass(frozen=True, eq=False)
class _CoarsePaths:
    """The output that takes paths from the ``fine`` layout back to the user's times.

    Column k merges the run of fine columns from ``first_columns[k]`` up to the start of the next
    run. That column has the last value of its run, and the most extreme of its extremes.
    """

    fine: Layout
    first_columns: Ints

    def __call__(self, block: PathBlock) -> tuple[np.ndarray, ...]:
        values, extremes = WholePaths(self.fine)(block)
        last_columns = np.append(self.first_columns[1:], self.fine.mesh.size) - 1
        farther = np.maximum if self.fine.extreme == "high" else np.minimum
        merged = farther.reduceat(extremes, self.first_columns, axis=1)
        return values.take(last_columns, axis=1), merged
