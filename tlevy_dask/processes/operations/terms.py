"""The tempering of a sum, from the temperings of its independent terms.

Sums on the line and in R^d, factor models and projections all use this. The original of a sum is
the sum of the terms' originals, and its eta is the sum of their etas.
"""

import math
from collections.abc import Callable, Sequence

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.processes.process import Process, RemovedJumps, Tempering, tempering_of
from tlevy_dask.samplers.jump_maps import AlongVector


def original_of(term: Process) -> Process:
    """Return the original of a term. A term that is not tempered is its own original."""
    tempering = tempering_of(term)
    return tempering.original() if tempering else term


def summed_tempering(
    terms: Sequence[Process], weights: Floats, original: Callable[[], Process]
) -> Tempering:
    """Return the tempering of ``sum(weights * terms)``, where a weight is a number or a vector.

    The sum loses the jumps that its terms lose, each multiplied by the weight of its term.
    """
    # Equal terms share one tempering, so that their removed jumps can share one grid.
    temperings = {term: tempering_of(term) for term in dict.fromkeys(terms)}
    tempered = [
        (tempering, weight)
        for term, weight in zip(terms, weights, strict=True)
        if (tempering := temperings[term]) and tempering.eta
    ]

    def removed() -> list[RemovedJumps]:
        return [
            RemovedJumps(rate, sizes, AlongVector(np.array(weight), jump_map))
            for part, weight in tempered
            for rate, sizes, jump_map in part.removed()
        ]

    eta = math.fsum(part.eta for part, _ in tempered)
    failed = (part.finite_eta_condition for part, _ in tempered if math.isinf(part.eta))
    return Tempering(eta, original, removed, next(failed, Tempering.finite_eta_condition))
