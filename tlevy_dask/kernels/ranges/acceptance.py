"""The test of Algorithm 1 against a surface of the acceptance ratio."""

import sys
from typing import Any, NamedTuple

from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import Batch, index, propose
from tlevy_dask.kernels.elementary import ROUNDER, log, low_word
from tlevy_dask.kernels.lanes import Lanes, lanewise, maximum, where
from tlevy_dask.kernels.radial_rejection import Mixture, propose_vectors
from tlevy_dask.kernels.ranges.surface import Sheets, find, value


@lanewise
def _log_radius(sheet: Lanes, log_unit: Lanes, y: Lanes) -> tuple[Lanes, Lanes]:
    side = low_word(where(y > 0.0, sheet + 1.0, sheet) + ROUNDER)
    return log(maximum(abs(y), sys.float_info.min)) - log_unit, side


class SurfaceTest(NamedTuple):
    """Proposals, tested against sheets of the ratio. The last four have an entry for each lane."""

    proposal: Any
    sheets: Sheets
    floors: Floats  # for each piece, a bound under the ratio, which decides most tests
    sheet: Any
    tau: Any
    log_unit: Any
    at_zero: Any  # the ratio there, where the proposals may have an atom

    def attempt(constants, batch: Batch, n: int, number: int, key: int) -> None:
        propose(constants.proposal, batch, n, number, key)
        sheets, values, v, sides = constants.sheets, batch.values, batch.spare, batch.slots
        _log_radius(n, (constants.sheet, constants.log_unit, values), (v, sides))
        for lane in range(n):
            u = batch.uniforms[lane]
            piece, fraction = find(sheets, sides[lane], v[lane])
            if values[lane] == 0:
                batch.accepted[lane] = u < constants.at_zero[lane]
            elif u < constants.floors[index(piece)]:
                batch.accepted[lane] = 1
            else:
                batch.accepted[lane] = u < value(sheets, piece, fraction, constants.tau[lane])


class Radii(NamedTuple):
    """Proposes the lengths of vectors, which it leaves in ``vectors``."""

    mixture: Mixture
    vectors: Floats

    def propose(constants, batch: Batch, n: int, number: int, key: int) -> None:
        propose_vectors(constants.mixture, batch, n, number, constants.vectors)
