"""The promised accuracies, and the limits of float64, that several folders of ``densities`` use."""

from tlevy_dask.piecewise.refine import AccuracyError

# Densities and tail probabilities of named laws have at most the relative error PROMISED_RTOL,
# wherever the smaller of the two tail probabilities is at least PROMISED_TAIL.
PROMISED_RTOL = 1e-7
PROMISED_TAIL = 1e-12
# A law whose table has a larger total-variation error than this is refused.
MAX_TV_ERROR = 1e-6
# Where the relative error of a computed density is above this, the value is treated as unknown.
MAX_USABLE_ERROR = 1e-3
# Shorter distances count as 0. This leaves room to multiply and to invert without leaving floats.
SMALLEST_DISTANCE = 1e-290


def float_range_error() -> AccuracyError:
    """Return the error for a law whose scales overflow or underflow float64."""
    return AccuracyError(
        "This law does not fit the range of floating-point numbers. Use a larger alpha, a less "
        "extreme t, or other units."
    )
