"""The acceptance test of rejection sampling, for proposals that each have their own step length.

The acceptance ratio is a surface (see `ranges.surface`) in the step length and in
``v = log(|y| / unit)``, with one table for each sign of the proposal y. A lower bound on the ratio
near y = 0 accepts most proposals, and only the others evaluate the surface.

The unit is a scale of distance that depends on the step length. The lengths are cut into panels,
and ``tau`` is the position of a log length in its panel. ``lower_table`` is the number, as a float,
of the panel's table for negative y. The table for positive y is the next.

`ranges.loops.fill_by_rejection` calls the method ``attempt``. A function of `Simd` vectors is
called as ``f(n, inputs, outputs)``, and is applied to the first n entries of the arrays.
"""

import sys
from typing import Any, NamedTuple

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import Batch, propose
from tlevy_dask.kernels.elementary import ROUNDER, log, rounded_to_word
from tlevy_dask.kernels.jit import unsigned
from tlevy_dask.kernels.jit.simd import Simd, maximum, where
from tlevy_dask.kernels.jit.simd_loops import simd_loop
from tlevy_dask.kernels.ranges.surface import SurfaceTables, evaluate_surface


@simd_loop
def _log_radius_and_table(lower_table: Simd, log_unit: Simd, y: Simd) -> tuple[Simd, Simd]:
    """Return ``v = log(|y| / unit)``, and the table for y: the one after the lower if y > 0.

    ``|y|`` is raised to the smallest float that `log` takes. Adding ``ROUNDER`` and calling
    `rounded_to_word` converts the table's number to an integer.
    """
    table = rounded_to_word(where(y > 0.0, lower_table + 1.0, lower_table) + ROUNDER)
    return log(maximum(abs(y), sys.float_info.min)) - log_unit, table


class SurfaceTest(NamedTuple):
    """Proposals from the constants ``proposal``, accepted with the probability in a surface.

    The last four fields are arrays, with an entry for each entry of the batch.
    """

    proposal: Any
    surface: SurfaceTables
    squeeze: Floats  # two floats for each table: a v, and a lower bound on the ratio up to that v
    scratch: Floats  # two rows
    lower_table: Any
    tau: Any
    log_unit: Any
    ratio_at_zero: Any  # for y = 0, where the proposals may have an atom

    def attempt(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        """Write n proposals to ``batch.values``, and set ``batch.accepted`` for each.

        A proposal is accepted if the uniform that `propose` draws with it is below the ratio.
        """
        propose(constants.proposal, batch, n, attempt_number, key)
        values, uniforms, accepted = batch.values, batch.uniforms, batch.accepted
        v, tables, squeeze = batch.spare, batch.table_indices, constants.squeeze
        _log_radius_and_table(n, (constants.lower_table, constants.log_unit, values), (v, tables))
        # List, without a branch, the entries that the lower bound does not accept.
        taus, undecided = constants.scratch[0], constants.scratch[1].view(np.int64)
        count = unsigned(0)
        for i in range(n):
            at = unsigned(2 * tables[i])
            is_below_bound = (v[i] < squeeze[at]) & (uniforms[i] < squeeze[at + unsigned(1)])
            undecided[count] = i
            count += unsigned(not (is_below_bound & (values[i] != 0)))
        # Move those entries to the front, and replace their v by the ratio.
        for k in range(count):
            entry = unsigned(undecided[k])
            v[k], tables[k], taus[k] = v[entry], tables[entry], constants.tau[entry]
        evaluate_surface(constants.surface, tables, v, taus, np.int64(count))
        for i in range(n):
            accepted[i] = 1
        for k in range(count):
            entry = unsigned(undecided[k])
            accepted[entry] = uniforms[entry] < (
                v[k] if values[entry] else constants.ratio_at_zero[entry]
            )
