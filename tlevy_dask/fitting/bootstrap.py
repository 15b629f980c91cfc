"""The parametric bootstrap: the same fit, repeated on samples simulated from the fitted process.

The spread of the refitted parameters gives standard errors and percentile intervals. The
Anderson–Darling statistics of the refits give a p-value for the family that allows for the
estimation. `Fit.bootstrap` calls `run_bootstrap`, which runs one Dask task for each sample.

A `WeightedSample` holds distinct pairs of an increment ``x`` and its step ``t``, and its
``weights`` count the data at each. ``result.on_atom`` marks the pairs on an atom of the fitted law.
"""

import math
import uuid
import warnings
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tlevy_dask import _checks
from tlevy_dask._signatures import plain_signature
from tlevy_dask._types import Floats
from tlevy_dask.fitting.binning import BinnedIncrements
from tlevy_dask.fitting.data import BIN_BITS, MAX_DISTINCT_STEPS, MAX_UNBINNED, binning_centre
from tlevy_dask.fitting.estimation import MleResult, estimate_parameters
from tlevy_dask.fitting.likelihood import FftLikelihood
from tlevy_dask.fitting.model import ModelSpec
from tlevy_dask.fitting.sample import WeightedSample
from tlevy_dask.fitting.trial_law import TrialLaw
from tlevy_dask.processes import build_sampler
from tlevy_dask.samplers.fixed_step import FixedStepSampler
from tlevy_dask.samplers.stream import Stream, resolve_seed
from tlevy_dask.simulation.scheduling.execution import execute
from tlevy_dask.simulation.scheduling.progress import progress_bar

# A task holds this many draws at a time, which is 16 MB.
_DRAWS_PER_BLOCK = 2**21
# Steps that are pooled span at least this range of the log step. The information in a datum hardly
# changes over such a range.
_MIN_POOL_LOG_WIDTH = 0.25


@plain_signature
@dataclass(frozen=True, eq=False)
class Bootstrap:
    """The fits to samples of a fitted process.

    Attributes
    ----------
    params : pandas.DataFrame
        The fitted parameters, with a row for each sample.
    pvalue : float
        The share of the samples that their own fits suit no better than the data's suits the data,
        by Anderson and Darling's statistic. A small one rejects the family.
    seed : int
        Gives this result again.
    """

    params: pd.DataFrame
    pvalue: float
    seed: int

    @property
    def stderr(self) -> dict[str, float]:
        """The standard deviation of each parameter."""
        return self.params.std().to_dict()

    @property
    def intervals(self) -> dict[str, tuple[float, float]]:
        """The 95% interval of each parameter."""
        return self.interval(0.95)

    def interval(self, confidence: float) -> dict[str, tuple[float, float]]:
        """The percentile interval of each parameter, at any confidence."""
        tail = (1 - _checks.within("confidence", confidence, 0, 1)) / 2
        ends = np.nanquantile(self.params, [tail, 1 - tail], axis=0, method="weibull")
        return dict(zip(self.params, zip(*ends.tolist(), strict=True), strict=True))

    def _table_and_caption(self) -> tuple[pd.DataFrame, str]:
        """Return the standard errors and intervals to print, and the line that follows them."""
        table = pd.DataFrame(self.intervals, ["2.5%", "97.5%"]).T
        table.insert(0, "std. error", pd.Series(self.stderr))
        return table, f"{len(self.params):,} samples; the p-value of the fit is {self.pvalue:.3g}"

    def __repr__(self) -> str:
        table, caption = self._table_and_caption()
        return f"{table.to_string(float_format='{:.4g}'.format)}\n{caption}"

    def _repr_html_(self) -> str:
        table, caption = self._table_and_caption()
        table_html = table.to_html(float_format="{:.4g}".format, border=0)
        return f"<div>{table_html}<p>{caption}</p></div>"


@dataclass(frozen=True)
class _RefitInputs:
    """What all the bootstrap tasks share.

    ``start`` holds the fitted values of the free parameters. ``steps`` holds, for each step length,
    that length, its number of data and its sampler. ``centre`` is the drift around which a large
    sample is binned. ``token`` names the object in a Dask graph, which saves hashing the samplers'
    tables.
    """

    model: ModelSpec
    start: dict[str, float]
    steps: list[tuple[float, int, FixedStepSampler]]
    centre: float
    stream: Stream
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token

    def simulate_sample(self, index: int) -> WeightedSample:
        """Return the bootstrap sample ``index``, binned block by block if it is large."""
        blocks = self._draw_blocks(index)
        if sum(count for _, count, _ in self.steps) <= MAX_UNBINNED:
            x, t = np.hstack([(x.ravel(), np.full(x.size, t)) for x, t in blocks])
            return WeightedSample.from_arrays(x, t)
        parts = (BinnedIncrements.from_block(x, t, self.centre, BIN_BITS) for x, t in blocks)
        return WeightedSample.from_arrays(*BinnedIncrements.merge(*parts).to_points())

    def _draw_blocks(self, index: int) -> Iterator[tuple[Floats, float]]:
        """Yield the increments of the sample ``index`` in blocks, each with its step length.

        Each block has a random stream of its own, which depends only on the seed and on the block's
        position. So the result is the same on any scheduler.
        """
        for i, (t, count, sampler) in enumerate(self.steps):
            for first in range(0, count, _DRAWS_PER_BLOCK):
                size = min(_DRAWS_PER_BLOCK, count - first)
                yield sampler.draw(self.stream.child(index, i, first), paths=size, steps=1), t


def run_bootstrap(
    result: MleResult,
    model: ModelSpec,
    sample: WeightedSample,
    n: int,
    seed: Any,
    progress: bool | None,
) -> Bootstrap:
    """Fit ``model`` to ``n`` samples of the fitted process, each with the steps of ``sample``.

    A sample whose fit fails has NaN parameters, and is left out of the p-value with a warning.
    """
    seed, process = resolve_seed(seed), result.process
    steps = [(t, count, build_sampler(process, t)) for t, count in _pooled_steps(sample)]
    start = {name: getattr(process, name) for name in model.free}
    inputs = _RefitInputs(model, start, steps, binning_centre(sample), Stream.from_seed(seed))
    rows = np.empty((n, 1 + len(start)))
    with progress_bar(progress, total=n, unit=" fits") as bar:

        def store_row(index: int, row: Floats) -> None:
            rows[index] = row
            bar.update()

        execute("bootstrap", _refit, range(n), store_row, results=True, shared=inputs, count=n)
    statistics, params = rows[:, 0], rows[:, 1:]
    statistics = statistics[~np.isnan(statistics)]
    if statistics.size < n:
        message = f"{n - statistics.size} of the {n} samples could not be fitted, and are left out."
        warnings.warn(message, UserWarning, stacklevel=3)
    n_as_large = (statistics >= _anderson_darling(result, sample)).sum()
    pvalue = (1 + n_as_large) / (1 + statistics.size)  # the data count as one more sample
    return Bootstrap(pd.DataFrame(params, columns=list(start)), float(pvalue), seed)


def _pooled_steps(sample: WeightedSample) -> list[tuple[float, int]]:
    """Return the step lengths to simulate, and the number of data at each.

    Each length needs a sampler. So more than `MAX_DISTINCT_STEPS` lengths are pooled in bins of
    equal width in the log step, and each bin is simulated at its mean length.
    """
    steps, step_index = np.unique(sample.t, return_inverse=True)
    counts = np.bincount(step_index, sample.weights)
    if steps.size > MAX_DISTINCT_STEPS:
        log_steps = np.log(steps / steps[0])
        width = max(_MIN_POOL_LOG_WIDTH, log_steps[-1] / (MAX_DISTINCT_STEPS - 1))
        _, pool_index = np.unique((log_steps / width).round(), return_inverse=True)
        total_time = np.bincount(pool_index, counts * steps)
        counts = np.bincount(pool_index, counts)
        steps = total_time / counts
    return [(float(t), round(count)) for t, count in zip(steps, counts.tolist(), strict=True)]


def _refit(index: int, shared: _RefitInputs) -> Floats:
    """Simulate and fit the sample ``index``, starting from the parameters that generated it.

    Return its Anderson–Darling statistic followed by its parameters, or NaN if the fit fails.
    """
    sample = shared.simulate_sample(index)
    try:
        result = estimate_parameters(shared.model, sample, shared.start)
    except ValueError:
        return np.full(1 + len(shared.start), math.nan)
    params = [getattr(result.process, name) for name in shared.start]
    return np.array([_anderson_darling(result, sample), *params])


@np.errstate(all="ignore")
def _anderson_darling(result: MleResult, sample: WeightedSample) -> float:
    """Return the Anderson–Darling distance between the fit and the data that are not on its atom.

    Its integral is taken as the sum over the data of (F_n - F)**2 / (F (1 - F)). F is the fitted
    cdf at a datum, kept 0.1 / n away from 0 and 1 so that no term is infinite. F_n is the empirical
    cdf in the middle of its jump there. Both are conditional on not being at the atom.
    """
    law = TrialLaw(result.process, sample.median_step)
    fitted = FftLikelihood(sample, result.on_atom).conditional_cdf(law)
    order = np.argsort(fitted)
    weights = sample.weights[~result.on_atom][order]
    n = weights.sum()
    fitted = np.clip(fitted[order], 0.1 / n, 1 - 0.1 / n)
    empirical = (weights.cumsum() - weights / 2) / n
    return float(weights @ ((empirical - fitted) ** 2 / (fitted * (1 - fitted))))
