"""The limit on the attempts of a rejection loop, so that a wrong table cannot make it run forever.

`fixed_step` and `step_range` pass the limit to their kernels, and raise the error below if an
increment reaches the limit.
"""

import math

from tlevy_dask.kernels.philox import SECOND_BLOCK

# A correct sampler exceeds this multiple of its mean number of attempts with a probability of at
# most exp(-100), which is below 1e-43.
_LIMIT_OVER_MEAN = 100
# The random generator's counter numbers the attempts at one increment, and has room for
# SECOND_BLOCK of them. This is the largest mean whose limit fits in that room.
MAX_PROPOSALS = SECOND_BLOCK // _LIMIT_OVER_MEAN


def attempt_limit(mean_attempts: float) -> int:
    """Return the number of attempts at one increment after which the loop gives up."""
    return math.ceil(_LIMIT_OVER_MEAN * mean_attempts)


def attempt_limit_error(mean_attempts: float) -> RuntimeError:
    """Return the error for an increment that has reached `attempt_limit`."""
    return RuntimeError(
        f"An increment was not accepted in {attempt_limit(mean_attempts)} proposals, where "
        f"{mean_attempts:.3g} were expected. The acceptance grid does not belong to this law; "
        "build it again."
    )
