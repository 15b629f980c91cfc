"""Meshes, as arguments of `tl.simulate`.

A recipe holds a hash of the times, so they come from arithmetic that every machine rounds alike.
"""

import numpy as np
import pandas as pd

from tests.release.calls import LONG, SHORT


def with_lengths(*lengths):
    return {"times": np.cumsum(lengths)}


def spread(count, shortest, longest):
    """That many steps, whose lengths are evenly spaced."""
    return with_lengths(*(shortest + (longest - shortest) * np.arange(count) / (count - 1)))


FEW_LENGTHS = {"times": [0, SHORT, 2 * SHORT, 2 * SHORT + LONG]}
MANY_LENGTHS = spread(40, 0.02, 0.03)  # enough for one sampler of the whole range of lengths

_DAYS = np.array(["2024-03-07T16", "2024-03-08T16", "2024-03-11T16", "2024-03-12T16"], "M8[ns]")
DATES = {"times": _DAYS, "time_unit": "20D"}
# The clocks of New York went forward on the 10th, so the second step lasts 71 hours.
ZONED_DATES = DATES | {"times": pd.DatetimeIndex(_DAYS).tz_localize("America/New_York")}
DURATIONS = {"times": np.array([3, 6, 9], "m8[h]").astype("m8[ns]"), "time_unit": "60h"}
