"""Turns a formula of SIMD vectors (see `simd`) into a loop over arrays that kernels can call.

The loop is emitted as LLVM code through Numba's low-level extension API. Each pass loads one vector
from every input array, runs the formula's instructions, and stores one vector in every output
array. There is no scalar loop for a remainder, so every entry goes through the same instructions.
"""

import functools
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from tlevy_dask.kernels.jit.simd import BOOLEAN, WORD, Simd, SimdTable

# Lanes in a vector. Four AVX2 registers are enough independent work to hide a polynomial's latency.
SIMD_WIDTH = 16


def simd_loop(formula: Callable[..., Any], width: int = SIMD_WIDTH) -> Any:
    """Return ``loop(n, inputs, outputs)``, which applies ``formula`` to the first n array entries.

    ``inputs`` is the tuple of the formula's arguments. A flat array gives each lane its own entry.
    A number is the same in every lane, and an array of more dimensions becomes a `SimdTable`. The
    members of a tuple, named or plain, are treated likewise. ``outputs`` is a tuple with an array
    for each result, which may be one of the inputs. A boolean is stored as 0 or 1. The loop rounds
    ``n`` up to a multiple of ``width``, so the arrays must be that long.

    With ``(n, indices)`` in place of ``n``, the loop works only on the entries ``indices[:n]``.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        emitter = _LoopEmitter(context, builder, width)
        count_type, input_types, output_types = signature.args
        n, inputs, outputs = arguments
        indices = None
        if count_type != types.intp:
            n, index_array = _members(builder, n)
            indices, _ = emitter.data_and_vector_type(count_type[1], index_array)
        targets = list(map(emitter.data_and_vector_type, output_types, _members(builder, outputs)))
        with emit_range_loop(builder, n, width) as start:
            positions = [start] if indices is None else emitter.load_indices(indices, start, n)
            results = formula(*emitter.read_input(input_types, inputs, positions))
            results = results if isinstance(results, tuple) else (results,)
            for (data, vector_type), result in zip(targets, results, strict=True):
                emitter.store(data, vector_type, positions, result.value)

    def loop(_context: Any, n: Any, inputs: Any, outputs: Any) -> Any:
        count_type = n if isinstance(n, types.BaseTuple) else types.intp
        return types.void(count_type, inputs, outputs), emit

    loop.__name__, loop.__doc__ = formula.__name__, formula.__doc__
    return intrinsic(loop)


# For a formula that is one long chain of dependent operations, on the arrays of a batch.
wide_simd_loop = functools.partial(simd_loop, width=2 * SIMD_WIDTH)
# For a formula whose lanes are loaded one by one.
narrow_simd_loop = functools.partial(simd_loop, width=SIMD_WIDTH // 2)


@dataclass(frozen=True)
class _LoopEmitter:
    """Emits the loads and stores of one `simd_loop`.

    Its ``positions`` are the array indices of one pass. A list of one index means ``width``
    consecutive entries from there on. A longer list has an index for each lane.
    """

    context: Any
    builder: Any
    width: int

    def _unpack_array(self, array_type: Any, array: Any) -> tuple[Any, Any]:
        """Return Numba's structure for a contiguous array, and the LLVM type of its entries."""
        if array_type.layout != "C":
            raise TypeError(f"A SIMD loop needs a contiguous array, not {array_type}.")
        structure = self.context.make_array(array_type)(self.context, self.builder, array)
        return structure, self.context.get_data_type(array_type.dtype)

    def data_and_vector_type(self, array_type: Any, array: Any) -> tuple[Any, Any]:
        """Return the pointer to an array's data, and the LLVM type of a vector of its entries."""
        structure, element_type = self._unpack_array(array_type, array)
        return structure.data, ir.VectorType(element_type, self.width)

    def read_input(self, value_type: Any, value: Any, positions: list[Any]) -> Any:
        """Return what the formula receives for one input: a `Simd`, a `SimdTable` or a tuple."""
        if isinstance(value_type, types.Array) and value_type.ndim > 1:
            return SimdTable(self.context, *self._unpack_array(value_type, value))
        if isinstance(value_type, types.Array):
            data, vector_type = self.data_and_vector_type(value_type, value)
            return Simd(self.builder, self._load(data, vector_type, positions))
        if isinstance(value_type, types.BaseTuple):
            members = zip(value_type.types, _members(self.builder, value), strict=True)  # type: ignore[attr-defined]
            fields = [self.read_input(*member, positions) for member in members]
            named_tuple = getattr(value_type, "instance_class", None)
            return tuple(fields) if named_tuple is None else named_tuple(*fields)
        return Simd(self.builder, self._broadcast(value))

    def load_indices(self, indices: Any, start: Any, stop: Any) -> list[Any]:
        """Load ``indices[start + k]`` for each lane k. Lanes from ``stop`` on repeat the first.

        Those lanes then compute and store the same result as lane 0, and touch no other entry.
        """
        builder, loaded = self.builder, []
        for lane in range(self.width):
            position = builder.add(start, start.type(lane))
            position = builder.select(builder.icmp_signed("<", position, stop), position, start)
            loaded.append(builder.load(builder.gep(indices, [position])))
        return loaded

    def _load(self, data: Any, vector_type: Any, positions: list[Any]) -> Any:
        """Load the entries at ``positions`` as a vector: all at once, or lane by lane."""
        builder = self.builder
        if len(positions) == 1:
            address = builder.bitcast(builder.gep(data, positions), vector_type.as_pointer())
            return builder.load(address, align=1)
        vector = ir.Constant(vector_type, ir.Undefined)
        for lane, position in enumerate(positions):
            entry = builder.load(builder.gep(data, [position]))
            vector = builder.insert_element(vector, entry, WORD(lane))
        return vector

    def store(self, data: Any, vector_type: Any, positions: list[Any], vector: Any) -> None:
        """Store a vector at ``positions``: all at once, or lane by lane."""
        builder = self.builder
        if vector.type.element == BOOLEAN:
            vector = builder.zext(vector, vector_type)
        if vector.type != vector_type:
            raise TypeError(f"An array of {vector_type.element} cannot hold {vector.type.element}.")
        if len(positions) == 1:
            address = builder.bitcast(builder.gep(data, positions), vector_type.as_pointer())
            builder.store(vector, address, align=1)
            return
        for lane, position in enumerate(positions):
            entry = builder.extract_element(vector, WORD(lane))
            builder.store(entry, builder.gep(data, [position]))

    def _broadcast(self, number: Any) -> Any:
        """Return a vector with ``number`` in every lane: put it in lane 0, and copy that lane."""
        empty = ir.Constant(ir.VectorType(number.type, self.width), ir.Undefined)
        in_first_lane = self.builder.insert_element(empty, number, ir.IntType(32)(0))
        zeros = ir.Constant(ir.VectorType(ir.IntType(32), self.width), None)
        return self.builder.shuffle_vector(in_first_lane, empty, zeros)


def _members(builder: Any, aggregate: Any) -> list[Any]:
    """Return the members of a tuple, which LLVM holds as one aggregate value."""
    return [builder.extract_value(aggregate, k) for k in range(len(aggregate.type.elements))]


@contextmanager
def emit_range_loop(builder: Any, stop: Any, step: int) -> Iterator[Any]:
    """Emit ``for start in range(0, stop, step)`` around the code that the with block emits."""
    entry = builder.block
    test, body, end = map(builder.append_basic_block, ("test", "body", "end"))
    builder.branch(test)
    builder.position_at_end(test)
    start = builder.phi(stop.type)
    start.add_incoming(stop.type(0), entry)
    builder.cbranch(builder.icmp_signed("<", start, stop), body, end)
    builder.position_at_end(body)
    yield start
    start.add_incoming(builder.add(start, stop.type(step)), builder.block)
    builder.branch(test)
    builder.position_at_end(end)
