"""The interface that every sampler meets."""

import dataclasses
from abc import ABC, abstractmethod
from typing import Any

import numpy as np

from tlevy_dask._types import Floats, Ints
from tlevy_dask.samplers.stream import Stream

_COUNTED_PATHS = 2**16  # enough that the fixed cost of a call is a small part of it


class Stored(ABC):  # noqa: B024
    """What all samplers are: frozen dataclasses, of which a store holds the fields."""

    def __getstate__(self) -> dict[str, Any]:
        # Derived tables are left behind: they would swell every task and change its key.
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields}

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one increment: ``()`` on the line and ``(d,)`` in R^d."""
        return ()

    @property
    def tv_error(self) -> float:
        """The total-variation error of one increment that is due to grids."""
        return 0.0

    def _settle(self, **fields: Any) -> None:
        """Set checked fields of the frozen dataclass, while it is being made."""
        vars(self).update(fields)


class Sampler(Stored):
    """Draws increments over one fixed step length."""

    @property
    @abstractmethod
    def method(self) -> str:
        """``"direct"``, ``"rejection"`` or ``"inversion"``."""

    @property
    def acceptances(self) -> int:
        """How many accepted proposals make up one increment; 0 where nothing is proposed."""
        return 0

    @property
    def expected_proposals(self) -> float:
        """The mean number of proposals that one increment takes; 0 where nothing is proposed."""
        return 0.0

    @abstractmethod
    def fill(
        self, out: Floats, proposals: Ints, stream: Stream, first_path: int, steps: int | Ints
    ) -> None:
        """Write the increments of a block into ``out``, and add its proposals to ``proposals``.

        ``out`` is C-contiguous, of shape ``(paths, columns, *shape)``, and ``proposals`` has one
        entry a path. Row ``i`` is path ``first_path + i``. Column ``j`` is step ``steps + j``, or
        step ``steps[j]`` for an array. Each increment is a function of the sampler, the stream,
        the path and the step, and of nothing else.
        """

    def draw(self, stream: Stream, paths: int, steps: int) -> Floats:
        """The first steps of the first paths, for a caller that has no use for the proposals."""
        out = np.empty((paths, steps, *self.shape))
        # For paths of one step, a count for each would take as much memory as the draws.
        counts = np.zeros(min(paths, _COUNTED_PATHS), np.int64)
        for first in range(0, paths if steps else 0, _COUNTED_PATHS):
            part = out[first : first + _COUNTED_PATHS]
            self.fill(part, counts[: len(part)], stream, first, 0)
        return out
