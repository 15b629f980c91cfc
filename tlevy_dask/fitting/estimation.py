"""From a model and a sample to the estimates of the parameters, with their covariance.

`estimate_parameters` runs the global search, decides what to do about tied data, and then calls
the regular or the nonregular local search. The covariance of the coordinates is converted to that
of the parameters by the delta method. `result.fit` calls this once, and `bootstrap` for each
simulated sample.

The *coordinates* are the dimensionless variables in which the search moves. A law is *nonregular*
if its density has a cusp, a pole or a very narrow spike. Data are *tied* if they have the same
increment per unit of time. The *smoothed* likelihood is that of the law plus a little normal noise,
which no pole makes infinite. A *flat* direction is one along which the likelihood hardly curves.
"""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.fitting import ties
from tlevy_dask.fitting.likelihood import TableLikelihood
from tlevy_dask.fitting.model import ModelSpec
from tlevy_dask.fitting.nonregular_mle import nonregular_maximum, smoothed_maximum
from tlevy_dask.fitting.sample import Mask, WeightedSample
from tlevy_dask.fitting.search import FittedMaximum, LikelihoodSearch
from tlevy_dask.fitting.trial_law import TrialLaw
from tlevy_dask.processes import Process

# The reasons why a parameter has no standard error, as the table of a fit prints them.
ON_BOUND, UNDETERMINED, AT_POLE = "at the edge", "not determined", "at a pole"

# The finite-difference step of the Jacobian, in coordinates of order 1.
_JACOBIAN_STEP = 1e-6
# A flat direction has a standard error of at least this much in the coordinates. A parameter is not
# determined if such a move changes it by more than its standard error in the other directions.
_FLAT_STDERR = 10.0


@dataclass(frozen=True)
class MleResult:
    """The fitted process, and how well the data determine it.

    ``cov`` has a row and a column for each of ``names``, the parameters that were fitted. Those are
    NaN for a parameter that has a reason in ``no_stderr``. ``model`` may fix the drift on an atom,
    and ``on_atom`` marks the points of the sample that lie there.
    """

    model: ModelSpec
    process: Process
    loglik: float
    names: list[str]
    cov: Floats
    no_stderr: dict[str, str]
    converged: bool
    on_atom: Mask
    warning: str = ""


@np.errstate(all="ignore")
def estimate_parameters(
    model: ModelSpec, sample: WeightedSample, start: dict[str, Any]
) -> MleResult:
    """Return the maximum-likelihood estimate, or a substitute if tied data leave no maximum.

    If the search ends with a pole on tied data, there are three cases. If the ties are rounded
    draws from a true pole, the smoothed likelihood is maximised. Otherwise the search is repeated
    without the ties, and continued from there with all data. If that ends at a regular law, it is
    the estimate. If the ties attract the pole again, the fit without them is returned. The
    first and the last case are substitutes, which carry a warning and count as not converged.
    """
    search = ties.prepare_search(model, sample, start)
    start = {name: value for name, value in start.items() if name in search.model.free}
    process = search.global_search(start)
    tied = ties.ties_at_singularity(search, process)
    if not tied.any():
        return replace(_local_estimate(search, process), warning=ties.tie_warning(search))
    if ties.tied_by_float_rounding(sample, tied):
        result = _mark_drift_at_pole(_delta_method(search, smoothed_maximum(search, process)))
        remedy = "the parameters are those of a law blurred beyond the rounding of floats"
    else:
        untied_search = LikelihoodSearch(search.model, sample.without(tied), search.on_atom[~tied])
        untied_process = untied_search.global_search(start)
        _, process = search.ascend_smoothed(untied_process)
        if not search.is_nonregular(process):
            return replace(_local_estimate(search, process), warning=ties.tie_warning(search))
        result = _local_estimate(untied_search, untied_process)
        remedy = "the parameters are fitted without them"
    logliks = TableLikelihood(sample, search.on_atom)(TrialLaw(result.process, sample.median_step))
    warning = (
        f"{ties.describe_ties(sample, tied)} Such tied values draw a pole of the density onto "
        f"themselves, where the likelihood has no maximum. So {remedy}; loglik is that of all the "
        "data."
    )
    loglik = float(sample.weights @ logliks)
    return replace(result, loglik=loglik, converged=False, on_atom=search.on_atom, warning=warning)


def _local_estimate(search: LikelihoodSearch, process: Process) -> MleResult:
    """Finish the search from ``process``: by gradients, unless a free drift moves a singularity."""
    if not search.model.drift_is_free or not search.is_nonregular(process):
        return _delta_method(search, search.refine(process))
    fitted, has_pole = nonregular_maximum(search, process)
    result = _delta_method(search, fitted)
    return _mark_drift_at_pole(result) if has_pole else result


def _mark_drift_at_pole(result: MleResult) -> MleResult:
    """Return the result as not converged, and with no standard error for a fitted drift."""
    is_drift = np.array([name == result.model.drift_name for name in result.names], bool)
    cov = np.where(is_drift | is_drift[:, None], np.nan, result.cov)
    at_pole = {name: AT_POLE for name in result.names if name == result.model.drift_name}
    return replace(result, cov=cov, no_stderr=result.no_stderr | at_pole, converged=False)


def _delta_method(search: LikelihoodSearch, fitted: FittedMaximum) -> MleResult:
    """Convert a maximum in coordinates to a result in parameters, with the covariance J C J^T.

    C is the covariance of the coordinates, and J the Jacobian of the parameters. A parameter gets
    no standard error if it is on a bound, or if a flat direction of the likelihood changes it.
    """
    reparam, maximum, loglik = fitted  # `reparam` maps the coordinates `maximum.u` to a law
    names = list(search.model.free)
    jacobian = _parameter_jacobian(fitted, names)
    cov = jacobian @ maximum.cov @ jacobian.T
    flat_change = _FLAT_STDERR * np.linalg.norm(jacobian @ maximum.flat_directions.T, axis=1)
    determined = flat_change < np.sqrt(np.diag(cov))
    no_stderr = {name: UNDETERMINED for name, ok in zip(names, determined, strict=True) if not ok}
    for name, on_bound in zip(reparam.names, maximum.on_bound, strict=True):
        if on_bound:
            no_stderr[name] = ON_BOUND
    undefined = np.array([name in no_stderr for name in names], bool)
    cov[undefined] = cov[:, undefined] = np.nan
    return MleResult(
        model=search.model,
        process=fitted.process,
        loglik=loglik,
        names=names,
        cov=cov,
        no_stderr=no_stderr,
        converged=maximum.converged,
        on_atom=search.on_atom,
    )


def _parameter_jacobian(fitted: FittedMaximum, names: list[str]) -> Floats:
    """Return the derivatives of the parameters ``names`` (rows) by the coordinates (columns).

    They are one-sided differences that stay within the bounds. A coordinate on a bound counts as
    fixed, and gets a column of zeros.
    """
    reparam, u = fitted.reparam, fitted.maximum.u

    def parameters_at(point: Floats) -> Floats:
        process = reparam.law_at(point).process
        return np.array([getattr(process, name) for name in names])

    jacobian = np.zeros((len(names), u.size))
    for i, transform in enumerate(reparam.transforms(u)):
        if not fitted.maximum.on_bound[i]:
            forward_fits = u[i] + _JACOBIAN_STEP < transform.bounds[1]
            step = _JACOBIAN_STEP if forward_fits else -_JACOBIAN_STEP
            change = parameters_at(u + step * np.eye(u.size)[i]) - parameters_at(u)
            jacobian[:, i] = change / step
    return jacobian
