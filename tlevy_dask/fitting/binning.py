"""Compression of any number of increments into a few thousand weighted points, in one pass.

Each datum is a pair (y, t) of its step t and its residual y = x - centre * t. Its bin is given by
the sign, the exponent and the first mantissa bits of both floats. So a bin's width is proportional
to its distance from y = 0, and the bins resolve both a sharp peak there and a heavy tail.

A bin keeps the count, the mean and the covariance of its data, and is finally replaced by a few
points with those same moments. The sum of a smooth function, such as a log density, over these
points is then right up to the fourth power of the bins' width. A bin of equal values keeps that
value, so ties survive. `data` and `bootstrap` use this for large samples. They choose as ``centre``
the drift at which the density may be singular.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.jit import jit
from tlevy_dask.kernels.scans import as_kernel_input

_MANTISSA_BITS = 52
# The bin of a step is named by 3 mantissa bits, which gives 8 bins for each doubling.
_STEP_MANTISSA_BITS = 3
_STEP_DROPPED_BITS = _MANTISSA_BITS - _STEP_MANTISSA_BITS
_STEP_ULP = 2.0**-_STEP_DROPPED_BITS  # the spacing of floats, as a fraction of a step's bin
# A key is the integer that names a bin. Its low bits name the step's bin, by the 12 bits of the
# sign and the exponent, and those mantissa bits. Its high bits name the residual's bin.
_STEP_KEY_BITS = 12 + _STEP_MANTISSA_BITS
# The size of the hash table. A new table is begun when one is half full, which keeps probes short.
_N_SLOTS = 2**15
# An odd number that sends the bins of different steps, and successive probes, to distant slots.
_HASH_STRIDE = 2531
# The keys of this many values are made at a time, so that they stay in the first-level cache.
_BATCH_SIZE = 2**8


@dataclass(frozen=True)
class BinnedIncrements:
    """The count and the first two moments of the pairs (y, t) in each occupied bin.

    ``bits`` is the number of mantissa bits that name the bin of y. Within a bin, y and t are
    measured as fractions of the bin's width from its end nearest to 0, so that nothing overflows.
    """

    centre: float
    bits: int
    keys: Ints
    counts: Floats
    means: Floats  # of shape (2, bins): y, t
    comoments: Floats  # of shape (3, bins): sums of products of deviations, for yy, yt and tt

    @classmethod
    def from_block(cls, x: ArrayLike, t: ArrayLike, centre: float, bits: int) -> "BinnedIncrements":
        """Bin the increments ``x``, whose steps ``t`` are one number or broadcast against them."""
        steps = as_kernel_input(np.broadcast_to(t, np.shape(x)) if np.size(t) > 1 else t).ravel()
        values = as_kernel_input(x).ravel()
        n_done, parts = 0, list[BinnedIncrements]()
        while n_done < values.size or not parts:  # an empty block gives one empty part
            keys, sums = np.full(_N_SLOTS, -1), np.zeros((_N_SLOTS, 8))
            n_done = _fill_table(values, steps, centre, _MANTISSA_BITS - bits, n_done, keys, sums)
            occupied = keys >= 0
            keys, sums = keys[occupied], sums[occupied].T
            counts, first_point = sums[0], sums[1:3]
            mean_offset = sums[3:5] / counts
            comoments = sums[5:] - counts * _pair_products(mean_offset)
            parts.append(cls(centre, bits, keys, counts, first_point + mean_offset, comoments))
        return cls.merge(*parts)

    @staticmethod
    def merge(*parts: "BinnedIncrements") -> "BinnedIncrements":
        """Pool the bins of several parts of the data, which must share ``centre`` and ``bits``."""
        keys, counts, means, comoments = (
            np.concatenate([getattr(part, name) for part in parts], axis=-1)
            for name in ("keys", "counts", "means", "comoments")
        )
        keys, first, bin_index = np.unique(keys, return_index=True, return_inverse=True)

        def sum_by_bin(rows: Floats) -> Floats:
            return np.array([np.bincount(bin_index, row, keys.size) for row in rows])

        count = sum_by_bin(counts[None])[0]
        # Averaging the offsets from one part's mean keeps the mean of equal values exact.
        offsets = means - means[:, first[bin_index]]
        mean = means[:, first] + sum_by_bin(counts * offsets) / count
        comoments = sum_by_bin(comoments + counts * _pair_products(means - mean[:, bin_index]))
        return BinnedIncrements(parts[0].centre, parts[0].bits, keys, count, mean, comoments)

    @np.errstate(all="ignore")  # the bins of NaN and of infinity give those values back
    def to_points(self) -> tuple[Floats, Floats, Floats]:
        """Return increments, steps and weights that have the moments of each bin.

        A bin gives the four points mean + L (±1, ±1), where L is the Cholesky factor of its
        covariance. They coincide in pairs if all the steps in the bin are equal.
        """
        var_y, cov_yt, var_t = self.comoments / self.counts
        sd_t = np.sqrt(np.maximum(var_t, 0))
        y_with_t = np.where(sd_t > 0, cov_yt / sd_t, 0)
        sd_y_given_t = np.sqrt(np.maximum(var_y - y_with_t**2, 0))
        t_sign, y_sign = np.array([[1, 1, -1, -1], [1, -1, 1, -1]])[..., None]
        y_fraction = self.means[0] + t_sign * y_with_t + y_sign * sd_y_given_t
        t_fraction = self.means[1] + t_sign * sd_t
        y = _float_in_bin(self.keys >> _STEP_KEY_BITS, _MANTISSA_BITS - self.bits, y_fraction)
        t = _float_in_bin(self.keys % 2**_STEP_KEY_BITS, _STEP_DROPPED_BITS, t_fraction)
        return (y + self.centre * t).ravel(), t.ravel(), np.tile(self.counts / 4, 4)


def _pair_products(pairs: Floats) -> Floats:
    """From the two rows y and t, return the three rows y y, y t and t t."""
    return pairs[[0, 0, 1]] * pairs[[0, 1, 1]]


def _float_in_bin(leading_bits: Ints, dropped_bits: int, fractions: Floats) -> Floats:
    """Return the floats that lie the given ``fractions`` of the way through their bins.

    A bin holds the 2**dropped_bits consecutive floats that begin with its ``leading_bits``.
    """
    edge = (leading_bits << dropped_bits).view(float)
    inside = edge + fractions * np.spacing(edge) * 2.0**dropped_bits
    return np.where(np.isfinite(edge), inside, edge)


def _fill_table(
    x: Floats, t: Floats, centre: float, dropped_bits: int, start: int, keys: Ints, sums: Floats
) -> int:
    """Allocate the scratch arrays of `_fill_table_kernel`, and return that kernel's result."""
    steps = np.full(_BATCH_SIZE, t[0])
    floats = np.empty(_BATCH_SIZE), steps, np.empty(_BATCH_SIZE), np.empty(_BATCH_SIZE)
    integers = np.empty(_BATCH_SIZE, np.int64), np.empty(_BATCH_SIZE, np.uint64)
    return _fill_table_kernel(x, t, centre, dropped_bits, start, keys, sums, floats + integers)


@jit
def _fill_table_kernel(
    x: Floats,
    t: Floats,
    centre: float,
    dropped_bits: int,
    start: int,
    keys: Ints,
    sums: Floats,
    scratch: tuple[np.ndarray, ...],
) -> int:
    """Add the data from ``x[start]`` on to an empty hash table, until that is half full.

    Return the index of the first datum that was not added. ``t`` has one step, or one for each
    datum. The bin of y ignores the last ``dropped_bits`` of its mantissa.

    The table uses open addressing, and ``keys`` holds -1 in an empty slot. A row of ``sums`` holds
    a bin's count (0), its first point (1, 2), and the sums of dy, dt, dy dy, dy dt and dt dt (3 to
    7), where dy and dt are deviations from that first point, in widths of the bin.
    """
    y, steps, y_fraction, t_fraction, batch_keys, home_slots = scratch
    y_bits, t_bits = y.view(np.int64), steps.view(np.int64)
    y_ulp = 2.0**-dropped_bits
    n_occupied = 0
    while start < x.size and n_occupied < _N_SLOTS // 2:
        batch = x[start : start + _BATCH_SIZE]
        for i in range(batch.size if t.size > 1 else 0):  # a single step is in `steps` already
            steps[i] = t[start + i]
        # The next two loops are kept apart from the hashing so that the compiler vectorises them.
        for i in range(batch.size):
            y[i] = batch[i] - centre * steps[i] + 0.0  # adding 0.0 turns -0.0 into 0.0
        for i in range(batch.size):
            bits = y_bits[i]
            t_key = t_bits[i] >> _STEP_DROPPED_BITS
            y_key = (bits >> dropped_bits) & ((1 << (64 - dropped_bits)) - 1)
            y_fraction[i] = (bits & ((1 << dropped_bits) - 1)) * y_ulp
            t_fraction[i] = (t_bits[i] & ((1 << _STEP_DROPPED_BITS) - 1)) * _STEP_ULP
            batch_keys[i] = (y_key << _STEP_KEY_BITS) | t_key
            # The mask may cut the sign off `y_key`, so a negative y moves the slot by 7 strides.
            home_slots[i] = (y_key + (t_key + (bits >> 63) * 7) * _HASH_STRIDE) & (_N_SLOTS - 1)
        for i in range(batch.size):
            slot = home_slots[i]
            while keys[slot] != batch_keys[i]:
                if keys[slot] < 0:
                    keys[slot] = batch_keys[i]
                    sums[slot, 1], sums[slot, 2] = y_fraction[i], t_fraction[i]
                    n_occupied += 1
                else:
                    slot = (slot + np.uint64(_HASH_STRIDE)) & np.uint64(_N_SLOTS - 1)
            dy = y_fraction[i] - sums[slot, 1]
            sums[slot, 0] += 1
            sums[slot, 3] += dy
            sums[slot, 5] += dy * dy
            if t.size > 1:
                dt = t_fraction[i] - sums[slot, 2]
                sums[slot, 4] += dt
                sums[slot, 6] += dy * dt
                sums[slot, 7] += dt * dt
        start += batch.size
    return start
