"""The small jumps of a measure on the half line, by their moments.

These are a few passes over small arrays, which would take longer to compile than they ever run.
"""

import numpy as np

from tlevy_dask._types import Complexes, Floats, Ints


@np.errstate(all="ignore")
def running_moments(edges: Floats, nodes: Floats, weights: Floats, start: Floats) -> Floats:
    """Row p, column n: the integral of ``(x / edges[p])**(n + 1)`` up to ``edges[p]``."""
    out, ratios, powers = np.empty((edges.size, start.size)), nodes / edges[1:, None], weights
    out[0], ones = start, np.ones(nodes.shape[1])
    for n in range(start.size):
        powers = powers * ratios
        out[1:, n] = np.einsum("pj,j->p", powers, ones)
    # Each round adds the rows that are twice as far back as those of the last.
    shares = np.cumprod(np.repeat((edges[:-1] / edges[1:])[:, None], start.size, axis=1), axis=1)
    reach = 1
    while reach < edges.size:
        out[reach:] += shares * out[:-reach]
        shares, reach = shares[reach:] * shares[:-reach], 2 * reach
    return out


@np.errstate(all="ignore")
def row_series(table: Floats, rows: Ints, angles: Floats) -> Complexes:
    """The sum of ``table[row, n] * (i angle)**(n + 1)``, for each row and its angle."""
    real, imaginary, negated = np.zeros(rows.size), np.zeros(rows.size), -angles
    for column in table.T[::-1]:
        real, imaginary = imaginary * negated, (real + column.take(rows)) * angles
    return np.stack([real, imaginary], axis=1).view(complex)[:, 0]
