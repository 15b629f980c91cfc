"""The test of Algorithm 1 against a surface of the acceptance ratio."""

import sys
from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import Batch, propose
from tlevy_dask.kernels.elementary import ROUNDER, log, low_word
from tlevy_dask.kernels.intrinsics import index
from tlevy_dask.kernels.lanes import Lanes, lanewise, maximum, where
from tlevy_dask.kernels.ranges.surface import Sheets, look_up


@lanewise
def _log_radius(sheet: Lanes, log_unit: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    side = low_word(where(y > 0.0, sheet + 1.0, sheet) + ROUNDER)
    return log(maximum(abs(y), sys.float_info.min)) - log_unit, side


class SurfaceTest(NamedTuple):
    """Proposals, tested against sheets of the ratio. The last four have an entry for each lane."""

    proposal: Any
    sheets: Sheets
    floors: Floats  # two for each sheet: up to the first v, the ratio is above the second
    scratch: Floats  # two rows
    sheet: Any
    tau: Any
    log_unit: Any
    at_zero: Any  # the ratio there, where the proposals may have an atom

    def attempt(constants, batch: Batch, n: int, number: int, key: int) -> None:
        propose(constants.proposal, batch, n, number, key)
        values, uniforms, accepted = batch.values, batch.uniforms, batch.accepted
        v, which, floors = batch.spare, batch.slots, constants.floors
        _log_radius(n, (constants.sheet, constants.log_unit, values), (v, which))
        # The floors decide most tests, and the others move to the front.
        taus, lanes, left = constants.scratch[0], constants.scratch[1].view(np.int64), index(0)
        for lane in range(n):
            at = index(2 * which[lane])
            sure = (v[lane] < floors[at]) & (uniforms[lane] < floors[at + index(1)])
            lanes[left] = lane
            left += index(not (sure & (values[lane] != 0)))
        for k in range(left):
            was = index(lanes[k])
            v[k], which[k], taus[k] = v[was], which[was], constants.tau[was]
        look_up(constants.sheets, which, v, taus, np.int64(left))
        for lane in range(n):
            accepted[lane] = 1
        for k in range(left):
            was = index(lanes[k])
            accepted[was] = uniforms[was] < (v[k] if values[was] else constants.at_zero[was])
