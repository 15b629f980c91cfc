"""A piecewise polynomial, as the plain arrays that kernels and stores hold.

`curve` and `densities` make grids, and `samplers` hand their arrays to compiled kernels. The names
of the fields are a part of the store's format.
"""

from dataclasses import dataclass

from tlevy_dask._types import Floats


@dataclass(frozen=True, eq=False)
class Grid:
    """A piecewise polynomial, which keeps its end values outside its edges.

    On ``edges[k] <= x < edges[k + 1]`` it is ``sum(coefficients[k, n] * v**n)``, where
    ``v = (x - edges[k]) / (edges[k + 1] - edges[k])``. Edges increase strictly.
    """

    edges: Floats
    coefficients: Floats
