"""Proposals for rejection sampling in R^d, where the acceptance ratio depends on the radius alone.

A proposal is a normal variance-mean mixture. Its components go to an array of their own, and its
Euclidean norm goes to ``batch.values``. So an acceptance test for the line, from
`kernels.acceptance`, can decide it. The rejection loops then add up the accepted vectors.

``batch`` holds scratch arrays, with an entry for each increment in progress. `draw` and `propose`
call the methods of those names of their first argument, which write to ``batch.values``. Their
random bits are a function of a key, of the entry's path and step, and of ``attempt_number``. That
counts the increment's earlier proposals, so that each new proposal is independent of them.
"""

import math
import sys
from typing import Any, NamedTuple

from tlevy_dask._types import Floats, Ints
from tlevy_dask.kernels.batch import Batch, draw, propose
from tlevy_dask.kernels.jit import jit

_FLOAT_MAX = sys.float_info.max


class NormalMixtureConstants(NamedTuple):
    """The law of ``location + weights @ (S, sqrt(S) N_1, sqrt(S) N_2, ...)``."""

    subordinator: Any  # the constants of S
    normal: Any  # the constants of the standard normals N_k
    weights: Floats
    location: Floats
    keys: Ints  # of the random generator: one for S, and one for each normal


@jit
def _propose_vectors(
    constants: NormalMixtureConstants, batch: Batch, n: int, attempt_number: int, vectors: Floats
) -> None:
    """Write n proposals to the columns of ``vectors[:d]``, and their norms to ``batch.values``.

    The terms S, ``sqrt(S) N_1``, ... are drawn in turn, and each is added to all components with
    its weights. Row d of ``vectors`` keeps ``sqrt(S)`` meanwhile. Proposing S also sets
    ``batch.uniforms``, which the acceptance test compares with the ratio at the norm.

    A negative S is raised to 0, so that it has a square root. A norm that overflows, or is NaN
    because a component is not finite, becomes the largest float, so the test always gets a number.
    The components themselves are not capped.
    """
    dim, n_terms = constants.weights.shape
    values, sqrt_s, largest = batch.values, vectors[dim], batch.spare
    for term in range(n_terms):
        if term == 0:
            propose(constants.subordinator, batch, n, attempt_number, constants.keys[0])
            for i in range(n):
                values[i] = max(values[i], 0.0)
                sqrt_s[i] = math.sqrt(values[i])
        else:
            draw(constants.normal, batch, n, attempt_number, constants.keys[term])
            for i in range(n):
                values[i] *= sqrt_s[i]
        for component in range(dim):
            weight = constants.weights[component, term]
            if term == 0:
                for i in range(n):
                    vectors[component, i] = constants.location[component] + weight * values[i]
            elif weight:
                for i in range(n):
                    vectors[component, i] += weight * values[i]
    # Squares overflow long before norms do, so each vector is scaled by its largest component.
    # That scale starts just above 0, so that a vector of zeros does not give 0 / 0.
    for i in range(n):
        largest[i], values[i] = 1 / _FLOAT_MAX, 0.0
    for component in range(dim):
        for i in range(n):
            size = abs(vectors[component, i])
            largest[i] = size if size > largest[i] else largest[i]
    for component in range(dim):
        for i in range(n):
            scaled = vectors[component, i] / largest[i]
            values[i] += scaled * scaled
    for i in range(n):
        norm = largest[i] * math.sqrt(values[i])
        values[i] = norm if norm < _FLOAT_MAX else _FLOAT_MAX


class RadialProposal(NamedTuple):
    """Proposes the norms of vectors, and leaves the vectors in ``vectors``, of ``d + 1`` rows."""

    mixture: NormalMixtureConstants
    vectors: Floats

    def propose(constants, batch: Batch, n: int, attempt_number: int, key: int) -> None:
        _propose_vectors(constants.mixture, batch, n, attempt_number, constants.vectors)
