"""The parametric bootstrap: the same fit, to samples of the fitted process."""

import math
import uuid
import warnings
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.fitting.cells import Cells
from tlevy_dask.fitting.chart import Model, Trial
from tlevy_dask.fitting.data import FEW_STEPS, KEPT, bits_for, centre_of
from tlevy_dask.fitting.likelihood import Quick
from tlevy_dask.fitting.sample import Sample
from tlevy_dask.fitting.solve import Solution, solve
from tlevy_dask.processes import build_sampler
from tlevy_dask.samplers.base import Sampler
from tlevy_dask.samplers.stream import Stream, resolve_seed
from tlevy_dask.simulation.execution import execute
from tlevy_dask.simulation.progress import progress_bar

_BLOCK = 2**21  # draws in memory at a time
_CLASS = 0.25  # the range of the log step in a class, within which the information hardly differs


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

    def _table(self) -> tuple[pd.DataFrame, str]:
        table = pd.DataFrame(self.intervals, ["2.5%", "97.5%"]).T
        table.insert(0, "std. error", pd.Series(self.stderr))
        return table, f"{len(self.params):,} samples; the p-value of the fit is {self.pvalue:.3g}"

    def __repr__(self) -> str:
        table, line = self._table()
        return f"{table.to_string(float_format='{:.4g}'.format)}\n{line}"

    def _repr_html_(self) -> str:
        table, line = self._table()
        return f"<div>{table.to_html(float_format='{:.4g}'.format, border=0)}<p>{line}</p></div>"


@dataclass(frozen=True)
class _Job:
    """What each refit needs: for each step, its length, its number of data and its sampler."""

    model: Model
    start: dict[str, float]
    steps: list[tuple[float, int, Sampler]]
    centre: float
    stream: Stream
    token: str = field(default_factory=lambda: uuid.uuid4().hex)

    def __dask_tokenize__(self) -> str:
        return self.token

    def sample(self, index: int) -> Sample:
        blocks = (
            (sampler.draw(self.stream.child(index, i, first), min(_BLOCK, count - first), 1), t)
            for i, (t, count, sampler) in enumerate(self.steps)
            for first in range(0, count, _BLOCK)
        )
        if sum(count for _, count, _ in self.steps) <= KEPT:
            return Sample.of(*np.hstack([(x.ravel(), np.full(x.size, t)) for x, t in blocks]))
        cells = (Cells.of(x, t, self.centre, bits_for(False)) for x, t in blocks)
        return Sample.of(*Cells.merge(*cells).points())


def bootstrap(
    solution: Solution, model: Model, sample: Sample, n: int, seed: Any, progress: bool | None
) -> Bootstrap:
    """Sample i rests on the seed and i alone, so the scheduler changes nothing."""
    seed, process = resolve_seed(seed), solution.process
    steps = [(t, count, build_sampler(process, t)) for t, count in _classes(sample)]
    start = {name: getattr(process, name) for name in model.free}
    job = _Job(model, start, steps, centre_of(sample), Stream.from_seed(seed))
    table = np.empty((n, 1 + len(start)))
    with progress_bar(progress, total=n, unit=" fits") as bar:

        def ended(index: int, row: Floats) -> None:
            table[index] = row
            bar.update()

        execute("bootstrap", _refit, range(n), ended, results=True, shared=job, count=n)
    misfits = table[~np.isnan(table[:, 0]), 0]
    if misfits.size < n:
        message = f"{n - misfits.size} of the {n} samples could not be fitted, and are left out."
        warnings.warn(message, UserWarning, stacklevel=3)
    pvalue = (1 + (misfits >= _misfit(solution, sample)).sum()) / (1 + misfits.size)
    return Bootstrap(pd.DataFrame(table[:, 1:], columns=list(start)), float(pvalue), seed)


def _classes(sample: Sample) -> list[tuple[float, int]]:
    """The steps and their counts. Each needs a sampler, so many are pooled into a few classes."""
    steps, which = np.unique(sample.t, return_inverse=True)
    counts = np.bincount(which, sample.weights)
    if steps.size > FEW_STEPS:
        logs = np.log(steps / steps[0])
        width = max(_CLASS, logs[-1] / (FEW_STEPS - 1))
        which = np.unique((logs / width).round(), return_inverse=True)[1]
        totals, counts = np.bincount(which, counts * steps), np.bincount(which, counts)
        steps = totals / counts
    return [(float(t), round(count)) for t, count in zip(steps, counts.tolist(), strict=True)]


def _refit(index: int, shared: _Job) -> Floats:
    """The misfit of one sample, and then its parameters."""
    job, sample = shared, shared.sample(index)
    try:
        solution = solve(job.model, sample, job.start)
    except ValueError:
        return np.full(1 + len(job.start), math.nan)
    values = [getattr(solution.process, name) for name in job.start]
    return np.array([_misfit(solution, sample), *values])


@np.errstate(all="ignore")
def _misfit(solution: Solution, sample: Sample) -> float:
    """Anderson and Darling's statistic of the data off the atom, as a sum over them."""
    levels = Quick(sample, solution.atom).levels(Trial(solution.process, sample.step))
    order = np.argsort(levels)
    weights = sample.weights[~solution.atom][order]
    n = weights.sum()
    levels, seen = (
        np.clip(levels[order], 0.1 / n, 1 - 0.1 / n),
        (weights.cumsum() - weights / 2) / n,
    )
    return float(weights @ ((seen - levels) ** 2 / (levels * (1 - levels))))
