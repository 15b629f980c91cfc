"""Monte Carlo estimates, from paths that are reduced where they are made."""

import inspect
import itertools
import math
import uuid
import warnings
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import dask
import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats
from tlevy_dask.montecarlo.goal import FEWEST_PATHS, Goal, doubts, make_goal
from tlevy_dask.montecarlo.tally import Tally
from tlevy_dask.processes import Process, check_process, shape_of
from tlevy_dask.samplers.stream import resolve_seed
from tlevy_dask.simulation.graph import broadcast
from tlevy_dask.simulation.layout import MAX_CHUNK_BYTES, make_layout
from tlevy_dask.simulation.mesh import make_mesh
from tlevy_dask.simulation.plan import Plan, make_plan
from tlevy_dask.simulation.progress import progress_bar

_TRIAL_PATHS = 7  # the first block, which shows a faulty payoff at once
_SMALLEST_BLOCK = 2**15  # numbers; a smaller block is mostly the cost of its task
_LARGEST_BLOCK = 2**21  # numbers: 17 MB, which leaves a payoff room for its temporaries
_BLOCK_SHARE = 8  # a block adds up to this fraction of the paths before it, so small runs spread
_MOST_TASKS = 1024  # in one batch
_BATCH_BYTES = 2**27  # of tallies that the client holds at one time
_GROWTH = 8  # a batch multiplies the paths by at most this, so that progress shows early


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
) -> Estimate:
    """The mean of ``payoff`` over paths, with its standard error.

    The paths are those of `simulate` for the same seed. They are drawn and reduced on the current
    Dask scheduler and never stored. The result is the same to the bit on any scheduler.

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
    _check_arguments(payoff, extreme)
    seed = resolve_seed(seed)
    job = _Job(make_plan(process, layout, seed=seed, method=method, tol=tol), payoff)
    with progress_bar(progress, total=goal.most, unit=" paths", unit_scale=True) as bar:
        tally = _run(job, goal, _blocks(goal.most, width, layout.mesh.size, layout.shape), bar)
    converged = goal.fixed or goal.within_tolerance(tally)
    for message in doubts(tally, goal, converged):
        warnings.warn(message, RuntimeWarning, stacklevel=2)

    def shaped(figure: Floats) -> Any:
        return figure.reshape(tally.shape) if tally.shape else float(figure[0])

    half = goal.half_width(tally)
    ci = shaped(tally.mean - half), shaped(tally.mean + half)
    figures = shaped(tally.mean), shaped(tally.stderr), ci
    return Estimate(*figures, tally.count, goal.confidence, seed, converged)


def _check_arguments(payoff: Callable[..., ArrayLike], extreme: str | None) -> None:
    """Refuse a payoff that does not take what it will be given, before any grid is built."""
    names = ["values", "extremes"] if extreme else ["values"]
    try:
        inspect.signature(payoff).bind(*names)
    except ValueError:  # some compiled functions show no signature
        return
    except TypeError as error:
        hint = "" if extreme else ' For extremes as well, pass extreme="high" or "low".'
        raise TypeError(
            f"With {extreme=}, payoff is called as payoff({', '.join(names)}), "
            f"which fails: {error}.{hint}"
        ) from None


def _path_width(process: Process, n_times: int) -> int:
    width = n_times * math.prod(shape_of(process))
    if 8 * width > MAX_CHUNK_BYTES:
        raise ValueError(
            f"payoff is given whole paths, which may take {MAX_CHUNK_BYTES / 1e9:.2g} GB each, but "
            f"one takes {8 * width / 1e9:.3g} GB. Use simulate and tlevy_dask.stats, which stream."
        )
    return width


def _blocks(most: int, width: int, n_times: int, shape: tuple[int, ...]) -> Iterator[range]:
    """The blocks of paths. They depend on the size of one path alone, and so does the rounding."""
    # In a block with as many paths as times, a payoff that reduces the wrong axis would pass.
    size = next(
        n for n in range(min(_TRIAL_PATHS, most), 0, -1) if n not in (n_times, *shape) or n == 1
    )
    start, largest = 0, max(_LARGEST_BLOCK // width, 1)
    while start < most:
        stop = min(start + min(size, largest), most)
        yield range(start, stop)
        start, size = stop, max(stop // _BLOCK_SHARE, _SMALLEST_BLOCK // width, 1)


class _Job:
    """What the tasks of one estimate share."""

    def __init__(self, plan: Plan, payoff: Callable[..., ArrayLike]) -> None:
        self.plan, self.payoff = plan, payoff
        self.token = uuid.uuid4().hex  # a payoff may read variables that no hash would see

    def __dask_tokenize__(self) -> str:
        return self.token


def _run(job: _Job, goal: Goal, blocks: Iterator[range], bar: Any) -> Tally:
    """Merge blocks in their order until the goal is met, computing them a batch at a time."""
    shared = broadcast(job, f"payoff-{job.token}")
    task = dask.delayed(_tally_of, name=f"tally-of-{job.token}")
    total: Tally | None = None
    batch = [next(blocks)]
    while batch:
        tasks = [
            task(shared, b.start, b.stop, dask_key_name=(f"tally-{job.token}", b.start))
            for b in batch
        ]
        for tally in dask.compute(*tasks):
            total = tally if total is None else total + tally
            if goal.met(total):
                return total
        assert total is not None
        bar.total = goal.forecast(total) if total.count > 1 else goal.most
        bar.update(total.count - bar.n)
        batch = _batch(blocks, total, bar.total)
    assert total is not None
    return total


def _batch(blocks: Iterator[range], total: Tally, forecast: int) -> list[range]:
    reach = min(forecast, max(_GROWTH * total.count, FEWEST_PATHS))
    batch = []
    for block in itertools.islice(blocks, min(_BATCH_BYTES // total.most_bytes + 1, _MOST_TASKS)):
        batch.append(block)
        if block.stop >= reach:
            break
    return batch


def _tally_of(job: _Job, start: int, stop: int) -> Tally:
    blocks = job.plan.whole(range(start, stop))
    shape = blocks[0].shape
    return Tally.of(_checked(job.payoff(*blocks), shape, start))


def _checked(result: Any, block: tuple[int, ...], first_path: int) -> Floats:
    payoffs = np.asarray(result)
    if payoffs.dtype.kind not in "fiub":
        found = "None" if result is None else f"values of type {payoffs.dtype}"
        hint = " Stack the real and the imaginary part." if payoffs.dtype.kind == "c" else ""
        raise TypeError(f"payoff must return real numbers, but it returned {found}.{hint}")
    if payoffs.shape[:1] != block[:1] or not payoffs.size:
        raise ValueError(
            f"payoff must return one number or one vector for each path, but for a block of shape "
            f"{block} it returned shape {payoffs.shape}. Paths are the first axis: use "
            "paths[:, -1] for the last value, or reduce with axis=1."
        )
    payoffs = np.where(np.ma.getmask(result), np.nan, payoffs.astype(float))
    if not np.isfinite(payoffs).all():
        where = tuple(np.argwhere(~np.isfinite(payoffs))[0])
        raise ValueError(
            f"payoff must be finite, but it is {str(payoffs[where]).replace('nan', 'NaN')} for "
            f"path {first_path + where[0]}. simulate gives that path for the same seed."
        )
    return payoffs
