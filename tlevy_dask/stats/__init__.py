"""Statistics of paths that stream over chunks, so the data may be larger than memory.

Every function takes a ``DataArray``: lazy, stored, in memory, or derived from one of these.
Statistics across paths are computed at once. Statistics of each path are as lazy as their input.
"""

from tlevy_dask._signatures import plain_signature
from tlevy_dask.stats.distribution import histogram, kde
from tlevy_dask.stats.drawdown import max_drawdown, running_max
from tlevy_dask.stats.goodness import goodness_of_fit
from tlevy_dask.stats.moments import summary
from tlevy_dask.stats.passage import first_passage
from tlevy_dask.stats.quantiles import quantile
from tlevy_dask.stats.risk import expected_shortfall, value_at_risk

__all__ = [
    "expected_shortfall",
    "first_passage",
    "goodness_of_fit",
    "histogram",
    "kde",
    "max_drawdown",
    "quantile",
    "running_max",
    "summary",
    "value_at_risk",
]

for _name in __all__:
    plain_signature(globals()[_name])


def __dir__() -> list[str]:
    """Offer only the public functions for completion, and not the modules that hold them."""
    return sorted(__all__)
