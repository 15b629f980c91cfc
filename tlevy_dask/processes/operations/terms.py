"""What follows for any sum from its independent terms, whatever their weights are."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from tlevy_dask._types import Floats
from tlevy_dask.piecewise.refine import AccuracyError
from tlevy_dask.processes.process import Process, Removed, Tempering, tempering_of
from tlevy_dask.processes.sampling import sampler_of
from tlevy_dask.processes.steps import Steps
from tlevy_dask.samplers.jump_maps import Along


def original_of(term: Process) -> Any:
    """A term that is not tempered is its own original."""
    tempering = tempering_of(term)
    return tempering.original() if tempering else term


def samplers_of(terms: Sequence[Process], steps: Steps, method: str, tol: float) -> tuple[Any, ...]:
    """A sampler for each term, with errors that add up to ``tol``. Equal terms share one."""
    # Beside a tempered term, one that is not has nothing to reject.
    others = "auto" if method == "rejection" and any(map(tempering_of, terms)) else method
    try:
        made = {
            term: sampler_of(
                term, steps, method if tempering_of(term) else others, tol / len(terms)
            )
            for term in dict.fromkeys(terms)
        }
    except AccuracyError as error:
        if len(terms) == 1:
            raise
        raise AccuracyError(f"{len(terms)} parts share tol={tol:g}. In one: {error}") from None
    return tuple(made[term] for term in terms)


def summed_tempering(
    terms: Sequence[Process], weights: Floats, original: Callable[[], Process]
) -> Tempering:
    """A sum loses the jumps that its terms lose, each times its number or row of ``weights``."""
    own = {term: tempering_of(term) for term in dict.fromkeys(terms)}
    parts = [(own[term], weight) for term, weight in zip(terms, weights, strict=True)]
    tempered = [(tempering, weight) for tempering, weight in parts if tempering and tempering.eta]

    def removed() -> list[Removed]:
        return [
            Removed(rate, sizes, Along(np.array(weight), jump_map))
            for tempering, weight in tempered
            for rate, sizes, jump_map in tempering.removed()
        ]

    obstacle = next((x.obstacle for x, _ in tempered if math.isinf(x.eta)), Tempering.obstacle)
    return Tempering(math.fsum(x.eta for x, _ in tempered), original, removed, obstacle)
