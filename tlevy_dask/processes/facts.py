"""What a notebook and a report say of a process."""

import math
from typing import Any

import numpy as np

from tlevy_dask.processes.joint import joint_of
from tlevy_dask.processes.process import Process, reversion_of, shape_of, tempering_of

_SHOWN = 8  # components of a moment that are shown in full


def facts_of(process: Process) -> dict[str, str]:
    """Its formula, its eta if it has one, and its first moments."""
    rows = {"law": process._formula}
    if shape := shape_of(process):
        rows["dimension"] = str(shape[0])
    if tempering := tempering_of(process):
        rows["eta"] = f"{tempering.eta:.6g}"
    if reversion := reversion_of(process):
        rows["half-life"] = f"{math.log(2) / reversion.rate:.6g}"
    if shape:
        joint = joint_of(process)
        moments = joint.mean(), np.diag(joint.covariance())
        style: Any = {"float_kind": _moment}
        shown = [
            np.array2string(m, separator=", ", threshold=_SHOWN, formatter=style) for m in moments
        ]
    else:
        shown = list(map(_moment, process.marginal(1.0).stats("mvsk")))  # type: ignore[attr-defined]
    names = "mean at t = 1", "variance", "skewness", "excess kurtosis"
    return rows | dict(zip(names, shown, strict=False))


def _moment(value: float) -> str:
    if np.isinf(value):
        return "infinite" if value > 0 else "minus infinity"
    return "does not exist" if np.isnan(value) else f"{value:.6g}"
