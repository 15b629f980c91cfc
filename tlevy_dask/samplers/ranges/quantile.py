"""Draws by inversion, for any length that a quantile surface covers."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import thread_batch
from tlevy_dask.kernels.ranges.quantile import (
    Frame,
    SurfaceConstants,
    fill_quantiles,
    fill_surface,
    frames,
)
from tlevy_dask.kernels.ranges.surface import Sheets
from tlevy_dask.piecewise.surface import Surface
from tlevy_dask.samplers.ranges.base import METHODS, Cells, Costs, columns_of, own_rows
from tlevy_dask.samplers.ranges.direct import Proposing
from tlevy_dask.samplers.ranges.sheets import check_surface, rows_of, sheets_of
from tlevy_dask.samplers.stream import Stream

_FRAME = len(Frame._fields)


@dataclass(frozen=True, eq=False)
class QuantileRange(Proposing):
    """Reads a surface at the tail probabilities at which `QuantileSampler` reads a grid."""

    surface: Surface

    def __post_init__(self) -> None:
        check_surface("surface", self.surface)

    @property
    def tv_error(self) -> float:
        return float(self.surface.error)

    def costs(self, lengths: Floats) -> Costs:
        return Costs(METHODS.index("inversion"), 0, 0.0)

    @cached_property
    def _sheets(self) -> Sheets:
        return sheets_of(self.surface)

    @cached_property
    def _holds_tails(self) -> Ints | None:
        kinds = self.surface.kinds
        return np.repeat(kinds, 2).astype(np.int64) if kinds.any() else None

    def table(self, lengths: Floats) -> tuple[Floats, Floats]:
        rows = rows_of(frames, self._sheets, lengths)
        return rows, Frame(*rows).location

    def constants(self, own: Floats) -> SurfaceConstants:
        return SurfaceConstants(self._sheets, self._holds_tails, Frame(*own[:_FRAME]), own[-3:])

    def fill(self, out: Floats, stream: Stream, cells: Cells) -> None:
        own, task = own_rows(), columns_of(out, stream, cells, cells.lengths[None], cells.lengths)
        fill_surface(self.constants(own), own, *task, thread_batch())

    def quantiles(self, uniforms: Floats, lengths: Floats) -> Floats:
        """The quantiles at ``uniforms``, which has a column for each of ``lengths``.

        A negative u stands for 1 + u, and keeps the digits of a far upper tail.
        """
        out, own = np.array(uniforms, np.float64, order="C"), own_rows()
        if out.ndim != 2 or out.shape[1:] != lengths.shape:
            raise ValueError(f"uniforms must have {len(lengths)} columns, but {uniforms.shape=}.")
        fill_quantiles(self.constants(own), own, np.array(lengths, np.float64), out, thread_batch())
        return out
