"""The jumps that tempering removes, as compound Poisson processes.

By Theorem 1 of Grabchak, arXiv:1806.00671, the original process is the tempered one plus an
independent compound Poisson process of rate eta. `tlevy_dask.decompose` calls `large_jumps` to draw
that process.
"""

from tlevy_dask.processes.features import require_feature
from tlevy_dask.processes.jump_sizes import jump_size_sampler
from tlevy_dask.processes.process import Process, tempering_of
from tlevy_dask.samplers.compound_poisson import CompoundPoissonJumps


def large_jumps(process: Process, tol: float) -> list[CompoundPoissonJumps]:
    """Return the independent compound Poisson processes whose sum restores the original."""
    require_feature(process, "decompose")
    tempering = tempering_of(process)
    if tempering is None:
        raise ValueError(
            f"{type(process).__name__} is not the tempering of another process, so it has no "
            "decomposition. Use a tempered family, or temper(original, g)."
        )
    tempering.require_finite_eta("decompose", "Use simulate.")
    # Each entry has a rate, a law of sizes, and any map from a size to the jump itself.
    removed = tempering.removed() if tempering.eta else []
    # Equal terms of a sum hold the same object for their sizes, and so share one grid.
    distinct = {id(sizes): (sizes, rate) for rate, sizes, _ in removed}
    samplers = {key: jump_size_sampler(sizes, rate, tol) for key, (sizes, rate) in distinct.items()}
    return [
        CompoundPoissonJumps(rate, samplers[id(sizes)], jump_map)
        for rate, sizes, jump_map in removed
    ]
