"""A checked `Surface`, as the tables that kernels read."""

import numpy as np

from tlevy_dask import _checks
from tlevy_dask._types import Floats
from tlevy_dask.kernels.batch import aligned
from tlevy_dask.kernels.lanes import TERMS
from tlevy_dask.kernels.ranges.powers import padded, take_logs
from tlevy_dask.kernels.ranges.surface import GUIDE_CELLS, Sheets, place
from tlevy_dask.piecewise.surface import Surface


def check_surface(name: str, surface: Surface) -> None:
    """Refuse a surface whose parts do not fit together. Kernels trust one that has passed."""
    if not isinstance(surface, Surface):
        raise TypeError(f"{name} must be a Surface, but it is a {type(surface).__name__}.")
    _checks.non_negative("error", surface.error)
    *arrays, _ = vars(surface).values()
    cuts, _, _, counts, pieces, coefficients = arrays
    panels, powers = len(cuts) - 1, coefficients.shape[1]
    shapes = [(panels + 1,), (panels,), (panels, powers, TERMS), (2 * panels,)]
    shapes += [(counts.sum(), 3), (counts.sum(), powers, TERMS)]
    if [array.shape for array in arrays] != shapes or not panels:
        raise ValueError(f"The arrays of {name} have the shapes {[a.shape for a in arrays]}.")
    if (
        not all(np.isfinite(array).all() for array in arrays)
        or (counts < 1).any()
        or (counts % 1).any()
    ):
        raise ValueError(f"The numbers of {name} must be finite, and its counts whole.")
    breaks = np.flatnonzero(pieces[1:, 0] != pieces[:-1, 1]) + 1
    joined = np.isin(breaks, np.cumsum(counts)).all() and abs(pieces[:, :2]).max() < 1e4
    if not (joined and (np.diff(cuts) > 0).all() and (pieces[:, 1] > pieces[:, 0] + 1e-300).all()):
        raise ValueError(f"The cuts and the edges of {name} must increase strictly.")


def _from_the_highest(coefficients: Floats) -> Floats:
    """Each power of tau on a cache line of its own, flat."""
    out = aligned(coefficients.shape)
    out[...] = coefficients[:, ::-1]
    return out.reshape(-1)


class Tables:
    """What is derived from a surface on each worker."""

    def __init__(self, surface: Surface) -> None:
        self._cuts, self._scalars = np.array(surface.cuts), _from_the_highest(surface.scalars)
        firsts = np.append(0, np.cumsum(surface.counts)).astype(np.int64)
        starts, ends, marks = surface.pieces.T
        pieces = np.column_stack([starts, 1 / (ends - starts), ends, marks])
        pieces[firsts[1:] - 1, 2] = np.inf
        lows, highs = starts[firsts[:-1]], ends[firsts[1:] - 1]
        spans = np.column_stack([lows, highs, GUIDE_CELLS / (highs - lows), 0 * lows])
        guide = np.empty((len(spans), GUIDE_CELLS + 1), np.uint32)
        for k, (low, _, density, _) in enumerate(spans):
            cells = (pieces[firsts[k] : firsts[k + 1], 2] - low) * density
            # A point that rounding moves over an edge reads the piece that it is a hair outside of.
            guide[k] = firsts[k] + np.searchsorted(cells, np.arange(GUIDE_CELLS + 1), "right")
        powers = surface.scalars.shape[1]
        coefficients = _from_the_highest(surface.coefficients)
        self.sheets = Sheets(
            powers, coefficients, pieces.ravel(), firsts, spans.ravel(), guide.ravel()
        )

    def place(self, lengths: Floats) -> Floats:
        """Rows of first sheets, of taus and of six scalars, with columns for lanes to overrun."""
        take_logs(logs := padded(lengths))
        out = np.empty((8, len(logs)))
        place(self._cuts, self._scalars, self.sheets.powers, logs, out)
        return out
