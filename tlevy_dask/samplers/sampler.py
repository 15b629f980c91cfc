"""The interface of all samplers: a seed, paths, steps and step lengths give increments.

Code outside this package calls `Sampler.fill`, whatever the kind of sampler. That method checks its
arguments, packs them into a `Request`, and passes the request to `Sampler.sample_into`, which is
the one method that a law has to implement. A *block* is an array of increments, paths by steps, and
a *tile* is a view of a part of a block. A *composite* sampler combines the draws of its *parts*.

Each kind of sampler has its own subclass of `Request`, which knows where the random numbers come
from and how a block may be split. The composite samplers use only the methods of `Request`, so each
composite is written once for all kinds.

=================================  ====================  ==================
Kind                               Base class            Request
=================================  ====================  ==================
One step length                    `FixedStepSampler`    `FixedStepRequest`
Any length in a range              `RangeSampler`        `RangeRequest`
Quasi-Monte Carlo points           `QmcSampler`          `QmcRequest`
=================================  ====================  ==================
"""

import dataclasses
import math
from abc import ABC, abstractmethod
from collections.abc import Iterator
from typing import ClassVar, Generic, NamedTuple, Self, TypeVar

import numpy as np
from numpy.typing import NDArray

from tlevy_dask._types import Floats, Ints

# A step that uses several of these methods is reported under the last one that it uses.
DRAW_METHODS = ("direct", "inversion", "rejection")


class Costs(NamedTuple):
    """How steps are drawn, and how much work one step takes.

    Each field has an entry for each step length, or is one number that holds for all lengths.
    """

    methods: Ints | int  # indices into DRAW_METHODS
    acceptances: NDArray[np.number] | int  # the accepted proposals that add up to one increment
    proposals: NDArray[np.number] | float  # the mean number of all proposals, accepted or not


class Request(ABC):
    """Says which increments of which paths a sampler is to draw, and from which random numbers."""

    @abstractmethod
    def child(self, label: int) -> Self:
        """Return the request for part ``label`` of a composite sampler.

        The child asks for the same paths and steps, from independent random numbers.
        """

    @abstractmethod
    def tiles(self, out: Floats, width: int) -> Iterator[tuple[Floats, Self]]:
        """Split ``out`` into views, and yield each view with its own request.

        The caller needs ``width`` floats of scratch space for each increment of a view. The views
        are small enough to keep that space moderate.
        """

    @abstractmethod
    def combine(self, out: Floats, weights: Floats, draws: Floats, shift: Floats) -> None:
        """Write ``weights @ draws`` plus a deterministic term into ``out``.

        ``draws[k]`` is the block of part k. For one fixed step length, the deterministic term is
        ``shift`` itself. For the other kinds, the term is ``shift`` times the length of the step.
        """


StreamT = TypeVar("StreamT")
RequestT = TypeVar("RequestT", bound=Request)


class Sampler(ABC, Generic[StreamT, RequestT]):
    """Draws the increments of a process over the steps of many paths.

    Every concrete sampler is a frozen dataclass, whose fields are all that a store or a pickle
    holds of the sampler.
    """

    request_type: ClassVar[type[Request]]  # samplers of one kind share this class

    @abstractmethod
    def fill(
        self,
        out: Floats,
        proposals: Ints,
        stream: StreamT,
        first_path: int,
        steps: int | Ints,
        lengths: Floats,
    ) -> Floats | None:
        """Write a block of increments into ``out``.

        Each increment depends only on the sampler, the stream, the path, the step and the length of
        the step. So a block of any size and position can be drawn alone.

        Parameters
        ----------
        out
            A C-contiguous array of shape ``(paths, columns, *shape)``.
        proposals
            One counter for each path, to which rejection sampling adds the proposals that it made.
        stream
            The source of the random numbers, which the seed determines.
        first_path
            Row i of ``out`` belongs to path ``first_path + i``.
        steps
            Column j of ``out`` belongs to step ``steps + j``, or to step ``steps[j]`` for an array.
        lengths
            The length of the step of each column.

        Returns
        -------
        None, unless the sampler also draws the extremes of the path within each step. Such a
        sampler returns the excess of each step, as `extremes` defines it.
        """

    @abstractmethod
    def sample_into(self, out: Floats, request: RequestT) -> None:
        """Write the increments of ``request`` into ``out``. `fill` has checked both arguments."""

    @property
    def shape(self) -> tuple[int, ...]:
        """The shape of one increment: ``()`` on the line and ``(d,)`` in R^d."""
        return ()

    @property
    def inner_samplers(self) -> "tuple[Sampler, ...]":
        """The samplers that contribute one draw each to an increment of this sampler.

        By default, the error and the costs of a sampler are the totals over these samplers.
        """
        return ()

    @property
    def tv_error(self) -> float:
        """A bound on the total-variation error that tables cause in one increment."""
        return math.fsum(inner.tv_error for inner in self.inner_samplers)

    @property
    def bias(self) -> float:
        """A bound on the mean error of an extreme, relative to the scale of its step."""
        return 0.0

    def costs(self, lengths: Floats) -> Costs:
        """Return the method and the work of a step of each of these lengths."""
        total = Costs(0, 0, 0.0)
        for inner in self.inner_samplers:
            costs = inner.costs(lengths)
            total = Costs(
                np.maximum(total.methods, costs.methods),
                total.acceptances + costs.acceptances,
                total.proposals + costs.proposals,
            )
        return total

    def __getstate__(self) -> dict[str, object]:
        # Cached tables are not pickled: they would enlarge every Dask task and change its key.
        fields = dataclasses.fields(self)  # type: ignore[arg-type]
        return {field.name: getattr(self, field.name) for field in fields}

    def _set_fields(self, **fields: object) -> None:
        """Replace fields of the frozen dataclass by checked values, during ``__post_init__``."""
        vars(self).update(fields)

    def _is_same_kind(self, other: object) -> bool:
        """Whether ``other`` is a sampler that takes the same kind of request as this one."""
        return isinstance(other, Sampler) and other.request_type is self.request_type

    def _check_scalar_part(self, name: str, part: "Sampler") -> None:
        """Raise TypeError if ``part``, the field ``name``, is of another kind or draws vectors."""
        if not self._is_same_kind(part) or part.shape != ():
            raise TypeError(f"{name} must be the sampler of a one-dimensional law.")


def scratch_tiles(
    out: Floats, request: RequestT, n_parts: int, part_shape: tuple[int, ...] = ()
) -> Iterator[tuple[Floats, RequestT, Floats]]:
    """Yield each tile of ``out`` with its request, and with room for the draws of its parts.

    The room has the shape ``(n_parts, paths, columns, *part_shape)``. All tiles share one buffer,
    because the first write to newly allocated memory is slow.
    """
    buffer = np.empty(0)
    for tile, tile_request in request.tiles(out, n_parts * math.prod(part_shape)):
        shape = (n_parts, *tile.shape[:2], *part_shape)
        size = math.prod(shape)
        if buffer.size < size:
            buffer = np.empty(size)
        yield tile, tile_request, buffer[:size].reshape(shape)
