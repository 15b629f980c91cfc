"""What the workers of an estimate are given: the pipeline from a path's number to its payoff."""

import uuid
from collections.abc import Iterator
from dataclasses import dataclass, field

from tlevy_dask.montecarlo.moments import RunningMoments
from tlevy_dask.montecarlo.partition import Partition
from tlevy_dask.simulation.paths import PathBlock, PathGenerator
from tlevy_dask.simulation.payoff import Payoff
from tlevy_dask.simulation.scheduling.execution import raise_if_cancelled


@dataclass(frozen=True, eq=False)
class Estimator:
    """The paths of an estimate, the payoff that is averaged over them, and their blocks.

    With Sobol points the paths are not independent, but path i falls in the independent group
    ``i % n_groups``. An ``n_groups`` of 0 means that all paths are independent.
    """

    generator: PathGenerator
    payoff: Payoff
    partition: Partition
    n_groups: int = 0
    # Random, because a payoff may read variables that no hash of it would see.
    token: str = field(default_factory=lambda: uuid.uuid4().hex, init=False)

    def __dask_tokenize__(self) -> str:
        return self.token

    def blocks(self, start: int, stop: int) -> Iterator[range]:
        """Yield the paths of each block of a task, for as long as the task is still wanted."""
        for paths in self.partition.blocks(start, stop):
            raise_if_cancelled()
            yield paths

    def draw(self, paths: range) -> PathBlock:
        """Return a block of whole paths."""
        return self.generator.draw(paths, range(self.generator.layout.mesh.size))

    def moments(self, block: PathBlock) -> RunningMoments:
        """Return the moments of the payoffs of a block of paths."""
        return RunningMoments.of(self.payoff(block), self.n_groups, block.paths.start)
