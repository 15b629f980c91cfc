"""The summary of a process that a notebook and the command line show, as rows of text."""

import math

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.processes.joint import joint_of
from tlevy_dask.processes.process import Process, reversion_of, shape_of, tempering_of

_MAX_COMPONENTS_SHOWN = 8  # NumPy abbreviates a longer vector, so that a row stays short
_MOMENT_LABELS = "mean at t = 1", "variance", "skewness", "excess kurtosis"


def summary_of(process: Process) -> dict[str, str]:
    """Return the formula and the first moments, and any dimension, eta or half-life."""
    rows = {"law": process._formula}
    if shape := shape_of(process):
        rows["dimension"] = str(shape[0])
    if tempering := tempering_of(process):
        rows["eta"] = f"{tempering.eta:.6g}"
    if reversion := reversion_of(process):
        rows["half-life"] = f"{math.log(2) / reversion.rate:.6g}"
    if shape:
        joint = joint_of(process)
        moments = [_format_vector(joint.mean()), _format_vector(np.diag(joint.covariance()))]
    else:
        law = process.marginal(1.0)  # type: ignore[attr-defined]
        moments = [_format_moment(value) for value in law.stats("mvsk")]
    return rows | dict(zip(_MOMENT_LABELS, moments, strict=False))


def _format_vector(moments: Floats) -> str:
    return np.array2string(
        moments,
        separator=", ",
        threshold=_MAX_COMPONENTS_SHOWN,
        formatter={"float_kind": _format_moment},
    )


def _format_moment(value: float | np.floating) -> str:
    """Write a moment to six digits, or in words if it is infinite or NaN."""
    if np.isinf(value):
        return "infinite" if value > 0 else "minus infinity"
    return "does not exist" if np.isnan(value) else f"{value:.6g}"
