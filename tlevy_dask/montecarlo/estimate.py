"""Monte Carlo estimates, from paths that are reduced where they are made."""

import math
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats
from tlevy_dask.montecarlo.goal import doubts, make_goal
from tlevy_dask.montecarlo.payoff import check_arguments
from tlevy_dask.montecarlo.pilots import fitted
from tlevy_dask.montecarlo.schedule import Job, Run
from tlevy_dask.montecarlo.sources import make_source
from tlevy_dask.processes import Process, check_process, shape_of
from tlevy_dask.samplers.stream import resolve_seed
from tlevy_dask.simulation.layout import MAX_CHUNK_BYTES, make_layout
from tlevy_dask.simulation.mesh import make_mesh
from tlevy_dask.simulation.progress import progress_bar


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
        mean, stderr, low, high = map(_show, (self.mean, self.stderr, *self.ci))
        short = "" if self.converged else ", converged=False"
        return (
            f"Estimate(mean={mean}, stderr={stderr}, ci=({low}, {high}), "
            f"confidence={self.confidence:g}, n_paths={self.n_paths}{short})"
        )


def _show(figure: Any) -> str:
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
    width = _path_width(check_process(process), make_mesh(n_steps, dt, times, time_unit).size)
    goal = make_goal(n_paths, atol, rtol, max_paths, confidence, width)
    # Blocks grow as the run goes on, so the layout's own chunks play no part.
    layout = make_layout(
        process,
        n_paths=1,
        n_steps=n_steps,
        dt=dt,
        times=times,
        time_unit=time_unit,
        extreme=extreme,
    )
    check_arguments(payoff, extreme)
    seed = resolve_seed(seed)
    options: Any = {"method": method, "tol": tol, "sampling": sampling, "tail": tail}
    source = fitted(partial(make_source, process, layout, seed=seed, **options), payoff)
    with progress_bar(progress, total=goal.most, unit=" paths", unit_scale=True) as bar:
        tally = Run(Job(source, payoff, goal.most), goal, bar).finish()
    converged = goal.fixed or goal.within_tolerance(tally)
    for message in doubts(tally, goal, converged, tail):
        warnings.warn(message, RuntimeWarning, stacklevel=2)

    def shaped(figure: Floats) -> Any:
        return figure.reshape(tally.shape) if tally.shape else float(figure[0])

    half = goal.half_width(tally)
    ci = shaped(tally.mean - half), shaped(tally.mean + half)
    figures = shaped(tally.mean), shaped(tally.stderr), ci
    return Estimate(*figures, tally.count, goal.confidence, seed, converged)


def _path_width(process: Process, n_times: int) -> int:
    width = n_times * math.prod(shape_of(process))
    if 8 * width > MAX_CHUNK_BYTES:
        raise ValueError(
            f"payoff is given whole paths, which may take {MAX_CHUNK_BYTES / 1e9:.2g} GB each, but "
            f"one takes {8 * width / 1e9:.3g} GB. Use simulate and tlevy_dask.stats, which stream."
        )
    return width
