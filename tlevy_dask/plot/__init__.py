"""Pictures of paths and of their laws. Each function takes ``ax``, and returns it.

The data may be larger than memory, since only what is drawn is computed, by `tlevy_dask.stats`.
"""

from tlevy_dask._signatures import plain_signature
from tlevy_dask.plot.laws import density, qq, tails
from tlevy_dask.plot.trajectories import decomposition, fan, paths

__all__ = ["decomposition", "density", "fan", "paths", "qq", "tails"]

for _name in __all__:
    plain_signature(globals()[_name])


def __dir__() -> list[str]:
    """Offer only the public functions for completion, and not the modules that hold them."""
    return sorted(__all__)
