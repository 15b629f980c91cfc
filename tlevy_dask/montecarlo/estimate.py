"""`expectation` and its result: the mean of a payoff, over paths that are never stored."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats
from tlevy_dask.montecarlo.collector import collect_moments
from tlevy_dask.montecarlo.diagnostics import warning_messages
from tlevy_dask.montecarlo.moments import RunningMoments
from tlevy_dask.montecarlo.stopping import StoppingRule, make_stopping_rule
from tlevy_dask.montecarlo.variance_reduction import make_estimator
from tlevy_dask.processes import Process
from tlevy_dask.simulation.arguments import check_arguments
from tlevy_dask.simulation.payoff import check_signature
from tlevy_dask.simulation.scheduling.progress import progress_bar


@dataclass(frozen=True, eq=False)
class Estimate:
    """What `expectation` found. For a vector payoff, the figures are arrays of its shape.

    Attributes
    ----------
    mean, stderr : float or numpy.ndarray
        The average payoff, and its standard error.
    ci : tuple
        The lower and the upper end of the confidence interval, for each component on its own.
    n_paths : int
        The number of paths in the average.
    confidence : float
        The level of ``ci``.
    seed : int
        With ``n_paths``, it gives the same estimate again.
    converged : bool
        False if the run ended at its cap, short of its tolerance.

    Examples
    --------
    >>> import tlevy_dask as tl
    >>> process = tl.Tweedie(alpha=0.5, c=1.0, lam=1.0)
    >>> estimate = tl.expectation(process, lambda x: x[:, -1], times=[1], n_paths=1000, seed=1)
    >>> low, high = estimate.ci
    >>> low < estimate.mean < high
    True
    """

    mean: Any
    stderr: Any
    ci: tuple[Any, Any]
    n_paths: int
    confidence: float
    seed: int
    converged: bool

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, Estimate):
            return NotImplemented
        return all(np.array_equal(value, vars(other)[name]) for name, value in vars(self).items())

    def __repr__(self) -> str:
        mean, stderr, low, high = map(_format_figure, (self.mean, self.stderr, *self.ci))
        short = "" if self.converged else ", converged=False"
        return (
            f"Estimate(mean={mean}, stderr={stderr}, ci=({low}, {high}), "
            f"confidence={self.confidence:g}, n_paths={self.n_paths}{short})"
        )


def _format_figure(figure: ArrayLike) -> str:
    """Write a number or an array to six significant digits."""
    return np.array2string(np.asarray(figure), separator=", ", formatter={"all": "{:.6g}".format})


def expectation(
    process: Process,
    payoff: Callable[..., ArrayLike],
    *,
    n_steps: int | None = None,
    dt: float | None = None,
    times: ArrayLike | None = None,
    time_unit: Any = None,
    n_paths: int | None = None,
    atol: float | None = None,
    rtol: float | None = None,
    seed: Any = None,
    method: str = "auto",
    tol: float | None = None,
    confidence: float = 0.95,
    max_paths: int | None = None,
    progress: bool | None = None,
    extreme: str | None = None,
    sampling: str = "random",
    tail: str | None = None,
) -> Estimate:
    """The mean of ``payoff`` over paths, with its standard error.

    By default the paths are those of `simulate` for the same seed. They are drawn and reduced on
    the current Dask scheduler and never stored. The result is the same to the bit on any scheduler.

    Parameters
    ----------
    process : Process
        The law.
    payoff : callable
        Maps a block of values, paths by times (by components), to one number or one vector for
        each path. X_0 = 0 is not among the times unless ``times`` begins with 0.
    n_steps, dt, times, time_unit, seed, method, tol
        As in `simulate`.
    n_paths : int
        The number of paths, at least 2.
    atol, rtol : float
        In place of ``n_paths``: run until, for every component, half the width of the interval is
        at most ``atol`` or at most ``rtol`` times the size of the mean.
    confidence : float
        The level of the interval.
    max_paths : int, optional
        The cap on a run to a tolerance: by default 1e8 paths or 1e10 numbers drawn, if fewer.
    progress : bool, optional
        Whether to show a bar on standard error; by default in a terminal or a notebook.
    extreme : {"high", "low"}, optional
        As in `simulate`. The payoff is then called as ``payoff(values, extremes)``, with two blocks
        of one shape.
    sampling : {"random", "sobol"}
        Scrambled Sobol points often need a hundred times fewer paths. The standard error then comes
        from 16 independent scramblings, and ``n_paths`` is best a power of two.
    tail : {"upper", "lower"}, optional
        Importance sampling, for a payoff that lives far out on that side of a Lévy process on the
        line. The payoff is written as ever, and is weighed here.

    Returns
    -------
    Estimate

    Warns
    -----
    RuntimeWarning
        If the payoff is constant or too heavy-tailed for a standard error, or the cap is reached.

    Examples
    --------
    A European call, whose price by Fourier integration is 19.8129:

    >>> import numpy as np
    >>> import tlevy_dask as tl
    >>> model = tl.CGMY(C=1, G=5, M=5, Y=0.5).risk_neutral(0.1)
    >>> def call(paths):
    ...     return np.exp(-0.1) * np.maximum(100 * np.exp(paths[:, -1]) - 100, 0)
    >>> round(tl.expectation(model, call, times=[1.0], atol=0.1, seed=1).mean)
    20
    >>> price = tl.expectation(model, call, times=[1.0], atol=0.002, sampling="sobol", seed=1)
    >>> print(f"{price.mean:.2f}")
    19.81

    The chance of a fall that is never seen in a million plain paths:

    >>> crash = tl.expectation(model, lambda x: x[:, -1] < -4, times=[1], tail="lower", rtol=0.02)
    >>> bool(abs(crash.mean / model.marginal(1).cdf(-4) - 1) < 0.1)
    True
    """
    if not callable(payoff):
        raise TypeError(f"payoff must be a function of a block of paths, but {payoff=}.")
    # An estimate has blocks of its own, which grow as it goes on, so its layout is that of one
    # path.
    arguments = check_arguments(
        process,
        n_paths=1,
        n_steps=n_steps,
        dt=dt,
        times=times,
        time_unit=time_unit,
        seed=seed,
        method=method,
        tol=tol,
        extreme=extreme,
        for_payoff=True,
    )
    path_size = arguments.layout.path_size
    rule = make_stopping_rule(n_paths, atol, rtol, max_paths, confidence, path_size)
    check_signature(payoff, extreme)
    estimator = make_estimator(arguments, payoff, rule.max_paths, sampling, tail)
    with progress_bar(progress, total=rule.max_paths, unit=" paths", unit_scale=True) as bar:
        moments = collect_moments(estimator, rule, bar)
    estimate = _estimate_from(moments, rule, arguments.seed)
    for message in warning_messages(moments, rule, estimate.converged, tail):
        warnings.warn(message, RuntimeWarning, stacklevel=2)
    return estimate


def _estimate_from(moments: RunningMoments, rule: StoppingRule, seed: int) -> Estimate:
    """Return the figures of a finished run, in the shape of one payoff; floats for a scalar.

    ``moments`` holds the payoff's components in flat arrays. A run with a fixed number of paths has
    no tolerance to miss, and so counts as converged.
    """

    def shaped(figure: Floats) -> Floats | float:
        return figure.reshape(moments.shape) if moments.shape else float(figure[0])

    half_width = rule.half_width(moments)
    return Estimate(
        mean=shaped(moments.mean),
        stderr=shaped(moments.stderr),
        ci=(shaped(moments.mean - half_width), shaped(moments.mean + half_width)),
        n_paths=moments.count,
        confidence=rule.confidence,
        seed=seed,
        converged=rule.is_fixed or rule.is_within_tolerance(moments),
    )
