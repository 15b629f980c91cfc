"""Any amount of data as a few thousand weighted points, in one pass.

The leading bits of a float name a cell, whose width is in proportion to its distance from a centre.
A few points with the mean and the covariance of a cell stand for its data, so the sum of a smooth
function over them is right up to the fourth power of that width. Equal values stay equal.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.jit import jit
from tlevy_dask.kernels.scans import plain

_MANTISSA = 52
_STEP_BITS = 3  # of the mantissa of a step that its cell keeps
_STEP_SHIFT = _MANTISSA - _STEP_BITS
_STEP_KEY = 12 + _STEP_BITS  # bits of a key that name the step; the others name the value
_SLOTS = 2**15  # of the hash table, which is emptied when half full
_SCATTER = 2531  # keeps the cells of different steps apart in it
_BATCH = 2**8  # values whose keys are made at a time, in the first cache
_STEP_WIDTH = 2.0**-_STEP_SHIFT


@dataclass(frozen=True)
class Cells:
    """Data less ``centre`` times their steps, in cells that keep ``bits`` of the mantissa.

    Means and sums of products of deviations are in units of a cell's sides, value before step.
    """

    centre: float
    bits: int
    keys: Ints
    counts: Floats
    means: Floats  # of shape (2, cells)
    products: Floats  # of shape (3, cells): value with value, with step, and step with step

    @classmethod
    def of(cls, x: Any, t: Any, centre: float, bits: int) -> "Cells":
        """The cells of a block, whose steps ``t`` are one number or one for each value."""
        steps = plain(np.broadcast_to(t, np.shape(x)) if np.size(t) > 1 else t).ravel()
        values, done, parts = plain(x).ravel(), 0, list[Cells]()
        while done < values.size or not parts:
            keys, sums = np.full(_SLOTS, -1), np.zeros((_SLOTS, 8))
            done = _accumulate(values, steps, centre, _MANTISSA - bits, done, keys, sums)
            sums, keys = sums[keys >= 0].T, keys[keys >= 0]
            counts, first, moved, products = sums[0], sums[1:3], sums[3:5] / sums[0], sums[5:]
            parts.append(
                cls(centre, bits, keys, counts, first + moved, products - counts * _outer(moved))
            )
        return cls.merge(*parts)

    @staticmethod
    def merge(*parts: "Cells") -> "Cells":
        """The cells of all their data."""
        keys, counts, means, products = (
            np.concatenate([getattr(part, name) for part in parts], axis=-1)
            for name in ("keys", "counts", "means", "products")
        )
        keys, first, cell = np.unique(keys, return_index=True, return_inverse=True)

        def total(rows: Floats) -> Floats:
            return np.array([np.bincount(cell, row, keys.size) for row in rows])

        count = total(counts[None])[0]
        mean = means[:, first] + total(counts * (means - means[:, first[cell]])) / count
        products = total(products + counts * _outer(means - mean[:, cell]))
        return Cells(parts[0].centre, parts[0].bits, keys, count, mean, products)

    @np.errstate(all="ignore")  # the cells of NaN and of infinity give those back
    def points(self) -> tuple[Floats, Floats, Floats]:
        """Values, steps and weights: two points a cell, or four if its steps differ."""
        xx, xt, tt = self.products / self.counts
        along = np.sqrt(np.maximum(tt, 0))
        with_it = np.where(along > 0, xt / along, 0)
        across = np.sqrt(np.maximum(xx - with_it**2, 0))
        signs = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[..., None]
        y = self.means[0] + signs[0] * with_it + signs[1] * across
        y = _number(self.keys >> _STEP_KEY, _MANTISSA - self.bits, y)
        t = _number(self.keys % 2**_STEP_KEY, _STEP_SHIFT, self.means[1] + signs[0] * along)
        return (y + self.centre * t).ravel(), t.ravel(), np.tile(self.counts / 4, 4)


def _outer(pairs: Floats) -> Floats:
    return pairs[[0, 0, 1]] * pairs[[0, 1, 1]]


def _number(keys: Ints, shift: int, fractions: Floats) -> Floats:
    """The floats at these fractions of the way through their cells."""
    low = (keys << shift).view(float)
    return np.where(np.isfinite(low), low + fractions * np.spacing(low) * 2.0**shift, low)


def _accumulate(
    x: Floats, t: Floats, centre: float, shift: int, start: int, keys: Ints, sums: Floats
) -> int:
    """Add values from ``start`` on to an empty table, and return how far it had room for them.

    A row of ``sums`` is the count, the first point, and moments about that point.
    """
    floats = np.empty(_BATCH), np.full(_BATCH, t[0]), np.empty(_BATCH), np.empty(_BATCH)
    words = np.empty(_BATCH, np.int64), np.empty(_BATCH, np.uint64)
    return _add_batches(x, t, centre, shift, start, keys, sums, floats + words)


@jit
def _add_batches(
    x: Floats,
    t: Floats,
    centre: float,
    shift: int,
    start: int,
    keys: Ints,
    sums: Floats,
    scratch: tuple[np.ndarray, ...],
) -> int:
    y, steps, a, b, own, slots = scratch
    offsets, lengths, width, used = y.view(np.int64), steps.view(np.int64), 2.0**-shift, 0
    while start < x.size and used < _SLOTS // 2:
        batch = x[start : start + _BATCH]
        for i in range(batch.size if t.size > 1 else 0):
            steps[i] = t[start + i]
        # These two loops are apart from the third so that they run in vector lanes.
        for i in range(batch.size):
            y[i] = batch[i] - centre * steps[i] + 0.0  # the sum turns -0.0 into 0.0
        for i in range(batch.size):
            offset, of_step = offsets[i], lengths[i] >> _STEP_SHIFT
            of_value = (offset >> shift) & ((1 << (64 - shift)) - 1)
            a[i] = (offset & ((1 << shift) - 1)) * width
            b[i] = (lengths[i] & ((1 << _STEP_SHIFT) - 1)) * _STEP_WIDTH
            own[i] = (of_value << _STEP_KEY) | of_step
            slots[i] = (of_value + (of_step + (offset >> 63) * 7) * _SCATTER) & (_SLOTS - 1)
        for i in range(batch.size):
            slot = slots[i]
            while keys[slot] != own[i]:
                if keys[slot] < 0:
                    keys[slot], sums[slot, 1], sums[slot, 2] = own[i], a[i], b[i]
                    used += 1
                else:
                    slot = (slot + np.uint64(_SCATTER)) & np.uint64(_SLOTS - 1)
            across = a[i] - sums[slot, 1]
            sums[slot, 0] += 1
            sums[slot, 3] += across
            sums[slot, 5] += across * across
            if t.size > 1:
                along = b[i] - sums[slot, 2]
                sums[slot, 4] += along
                sums[slot, 6] += across * along
                sums[slot, 7] += along * along
        start += batch.size
    return start
