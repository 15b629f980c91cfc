"""The public function `fit`, and the class `Fit` that it returns.

`fit` checks its arguments, reads the data through `data`, and has `estimation` maximise the
likelihood. `Fit` presents the result as attributes, and as a table in text or HTML.
"""

import html
import math
import textwrap
import warnings
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from tlevy_dask import _checks
from tlevy_dask.fitting.bootstrap import Bootstrap, run_bootstrap
from tlevy_dask.fitting.data import IncrementArrays, check_increments, read_sample
from tlevy_dask.fitting.diagnostic_plot import plot_fit
from tlevy_dask.fitting.estimation import (
    AT_POLE,
    ON_BOUND,
    UNDETERMINED,
    MleResult,
    estimate_parameters,
)
from tlevy_dask.fitting.model import ModelSpec
from tlevy_dask.fitting.sample import WeightedSample
from tlevy_dask.processes import Process, parameters_of, require_feature

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# With fewer data than this for each free parameter, the estimates would mean nothing.
_MIN_DATA_PER_PARAMETER = 3
# Printed notes are wrapped to this many characters, which fits a terminal or a notebook.
_NOTE_WIDTH = 88
# The note under the table for each reason why a standard error is missing.
_NO_STDERR_NOTES = {
    ON_BOUND: "{}: at the edge of the domain, where a standard error has no meaning. The others "
    "are for that value.",
    UNDETERMINED: "{}: the information is singular, so other values fit these data as well. Fix a "
    "parameter, or use a smaller family.",
    AT_POLE: "{}: the density has a pole there, so the likelihood has no maximum. The others are "
    "fitted with the pole next to a datum, and not on it.",
}


def fit(
    family: type[Process],
    data: Any,
    *,
    dt: Any = 1.0,
    fixed: Mapping[str, Any] | None = None,
    start: Mapping[str, float] | None = None,
) -> "Fit":
    """Fit a family to independent increments, by maximum likelihood.

    Parameters
    ----------
    family : type
        A class of processes on the line, such as `CGMY`.
    data : array_like
        Increments, such as log returns: a list, or a NumPy, pandas, xarray or Dask array. A lazy
        one is read once, and may be larger than memory.
    dt : float or array_like
        The length of each step, as one number or one for each datum. Parameters are per unit of
        time.
    fixed : mapping, optional
        Parameters to hold, with their values.
    start : mapping, optional
        Values to begin from; none are needed. Naming a parameter that is fixed by default frees it.

    Returns
    -------
    Fit

    Warns
    -----
    UserWarning
        If tied values may be driving the fit.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> returns = tl.NormalInverseGaussian(50, -5, 2).marginal(1 / 252).rvs(5000, random_state=1)
    >>> fit = tl.fit(tl.NormalInverseGaussian, returns, dt=1 / 252)
    >>> fit.converged, abs(fit.params["delta"] - 2) < 3 * fit.stderr["delta"]
    (True, True)
    """
    model = ModelSpec.from_arguments(_check_family(family), fixed, start)
    increments = check_increments(data, dt)
    if increments.x.size < (least := _MIN_DATA_PER_PARAMETER * len(model.free)):
        raise ValueError(
            f"{len(model.free)} parameters need at least {least} data, but there are only "
            f"{increments.x.size}. Use a smaller family, or fix some."
        )
    sample = read_sample(increments)
    result = estimate_parameters(model, sample, {} if start is None else dict(start.items()))
    if result.warning:
        warnings.warn(result.warning, UserWarning, stacklevel=2)
    return Fit(result, model, sample, increments)


def _check_family(family: Any) -> type[Process]:
    """Return ``family``, or raise unless it is a class of one-dimensional Lévy processes."""
    if isinstance(family, Process):
        name = type(family).__name__
        raise TypeError(
            f"family must be a class, as in fit(tl.{name}, data), but is the process {family!r}. "
            "Give values to begin from as start, and values to keep as fixed."
        )
    if not (isinstance(family, type) and issubclass(family, Process)):
        shown = repr(family) if isinstance(family, str | type) else f"a {type(family).__name__}"
        raise TypeError(f"family must be a class of processes, such as tl.CGMY, but is {shown}.")
    require_feature(family, "fit")  # raises for a kind of process that cannot be fitted
    return family


class Fit:
    """A process that `fit` found, and how well the data determine it. It prints as a table.

    Attributes
    ----------
    process : Process
        The fitted process.
    params : dict
        Each of its parameters, the fixed ones too, so that ``family(**params)`` is ``process``.
    stderr : dict
        The standard error of each fitted parameter, from the observed information. It is NaN at
        the edge of a domain and where that information is singular; the table says which.
    cov : pandas.DataFrame
        The covariance of the fitted parameters, with NaN likewise.
    loglik, aic, bic : float
        The log-likelihood, by ``logpdf`` and at an atom by ``pmf``, and the two criteria.
    n : int
        The number of data.
    converged : bool
        Whether this is a maximum of the likelihood, at which it curves down in every direction.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> data = tl.BrownianMotion(sigma=2).marginal().rvs(10_000, random_state=1)
    >>> found = tl.fit(tl.BrownianMotion, data)
    >>> print(f"{found.params['sigma']:.1f} {found.stderr['drift']:.2f} {found.converged}")
    2.0 0.02 True
    """

    def __init__(
        self, result: MleResult, model: ModelSpec, sample: WeightedSample, data: IncrementArrays
    ) -> None:
        self._result, self._model = result, model
        self._sample, self._data = sample, data
        self.process: Any = result.process
        self.params = {name: getattr(self.process, name) for name in parameters_of(model.family)}
        # A drift that the fit fixed, on an atom or beside a pole, may be missing from the result's
        # names. It gets NaN in the covariance, and counts as a parameter in the AIC and the BIC.
        names = list(model.free)
        cov = pd.DataFrame(result.cov, result.names, result.names)
        self.cov = cov.reindex(index=names, columns=names)
        self.stderr = dict(zip(names, np.sqrt(np.diag(self.cov)).tolist(), strict=True))
        self.loglik = result.loglik
        self.n = sample.n
        self.converged = result.converged
        self.aic = 2 * len(names) - 2 * self.loglik
        self.bic = math.log(self.n) * len(names) - 2 * self.loglik

    def plot(self) -> "Figure":
        """Draw the density, the tails and the quantiles of the fit against the data.

        If the steps differ, each datum is shown at its own probability in the median step's law.
        """
        return plot_fit(self.process, self._data, self._sample, self._result.on_atom)

    def bootstrap(self, n: int, seed: Any = None, *, progress: bool | None = None) -> Bootstrap:
        """Fit again to ``n`` samples of the fitted process, on the current Dask scheduler.

        Parameters
        ----------
        n : int
            The number of samples, each as large as the data. Some hundreds give 95% intervals.
        seed : int, SeedSequence or Generator, optional
            The same seed gives the same result on any scheduler. By default, fresh entropy.
        progress : bool, optional
            Whether to show a bar; by default, in a terminal or a notebook.

        Returns
        -------
        Bootstrap
            With ``intervals``, ``stderr``, ``params``, ``pvalue`` and ``seed``.
        """
        count = _checks.count("n", n, least=2)
        return run_bootstrap(self._result, self._model, self._sample, count, seed, progress)

    def _title(self) -> str:
        """Return the line above the table: the family, the number of data and their steps."""
        # Lazy steps are not read again. The sample has them in memory, though perhaps binned.
        t = self._data.t if isinstance(self._data.t, np.ndarray) else self._sample.t
        steps = np.unique([t.min(), t.max()])
        dt = " to ".join(f"{step:.6g}" for step in steps)
        return f"{type(self.process).__name__} fitted to {self.n:,} increments, dt = {dt}"

    def _table_rows(self) -> list[tuple[str, str, str]]:
        """Return the header, and the name, the value and the standard error of each parameter.

        A parameter with no standard error shows the reason in its place.
        """
        rows = [("", "estimate", "std. error")]
        for name, value in self.params.items():
            fitted = name in self._result.names
            error = f"{self.stderr[name]:.3g}" if fitted else "fixed"
            if isinstance(value, float):
                shown = f"{value:.6g}"
            else:
                shown = textwrap.shorten(repr(value), 40)
            rows.append((name, shown, self._result.no_stderr.get(name, error)))
        return rows

    def _summary_line(self) -> str:
        """Return the line under the table: the log-likelihood, AIC, BIC and convergence."""
        state = "converged" if self.converged else "not converged"
        return f"log-likelihood {self.loglik:.3f}, AIC {self.aic:.2f}, BIC {self.bic:.2f}, {state}"

    def _notes(self) -> list[str]:
        """Return the notes on fixed parameters, missing standard errors, convergence and ties."""
        result = self._result
        notes = [
            f"{name} is fixed: {reason}." for name, reason in result.model.reasons_fixed.items()
        ]
        for state, text in _NO_STDERR_NOTES.items():
            if names := [name for name in self.params if result.no_stderr.get(name) == state]:
                notes.append(text.format(", ".join(names)))
        if not (self.converged or result.no_stderr or result.warning):
            notes.append("The search stopped short of a maximum. Try other values in start.")
        if result.warning:
            notes.append(result.warning)
        return notes

    def __repr__(self) -> str:
        rows = self._table_rows()
        widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
        table = [
            f"{name:<{widths[0]}}  {value:>{widths[1]}}  {error:>{widths[2]}}"
            for name, value, error in rows
        ]
        notes = [textwrap.fill(note, _NOTE_WIDTH, subsequent_indent="  ") for note in self._notes()]
        return "\n".join([self._title(), *table, self._summary_line(), *notes])

    def _repr_html_(self) -> str:
        head, *body = ([html.escape(cell) for cell in row] for row in self._table_rows())
        rows = ["<tr><th>{}</th><th>{}</th><th>{}</th></tr>".format(*head)]
        rows += ["<tr><th>{}</th><td>{}</td><td>{}</td></tr>".format(*row) for row in body]
        below = "".join(
            f"<p>{html.escape(text)}</p>" for text in [self._summary_line(), *self._notes()]
        )
        return (
            f"<div><b>{html.escape(self._title())}</b><table>{''.join(rows)}</table>{below}</div>"
        )
