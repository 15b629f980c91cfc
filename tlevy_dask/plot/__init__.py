"""Pictures of paths and of their laws. Each function takes ``ax``, and returns it."""

from tlevy_dask.plot.laws import density, qq, tails
from tlevy_dask.plot.trajectories import decomposition, fan, paths

__all__ = ["decomposition", "density", "fan", "paths", "qq", "tails"]


def __dir__() -> list[str]:
    """Offer only the public functions for completion, and not the modules that hold them."""
    return sorted(__all__)
