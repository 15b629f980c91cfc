"""Operations that Numba does not offer."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic as _intrinsic

intrinsic: Any = _intrinsic  # Numba's stubs count the context among the arguments of a call

MASK_BITS = 64


@intrinsic
def fma(_context: Any, a: Any, b: Any, c: Any) -> Any:
    """``a * b + c``, rounded once, whether or not the CPU has an instruction for it."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.fma(*arguments)

    return types.float64(types.float64, types.float64, types.float64), emit


@intrinsic
def trailing_zeros(_context: Any, word: Any) -> Any:
    """The place of the lowest bit that is set in a word other than 0."""

    def emit(_context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        return builder.cttz(arguments[0], ir.IntType(1)(1))

    return types.uint64(types.uint64), emit


@intrinsic
def zeros(_context: Any, flags: Any, first: Any, stop: Any) -> Any:
    """A word whose bit k says whether ``flags[first + k]`` is 0, for those before ``stop``.

    It reads ``MASK_BITS`` entries of ``flags``, a batch's array of integers, whatever ``stop`` is.
    """

    def emit(context: Any, builder: Any, _signature: Any, arguments: Any) -> Any:
        array, start, end = arguments
        word = ir.IntType(MASK_BITS)
        vector = ir.VectorType(word, MASK_BITS)
        address = builder.gep(context.make_array(flags)(context, builder, array).data, [start])
        entries = builder.load(builder.bitcast(address, vector.as_pointer()), align=8)
        mask = builder.bitcast(builder.icmp_signed("==", entries, vector(None)), word)
        count = builder.sub(end, start)
        cut = builder.and_(mask, builder.not_(builder.shl(word(-1), count)))
        return builder.select(builder.icmp_signed("<", count, word(MASK_BITS)), cut, mask)

    return types.uint64(flags, types.intp, types.intp), emit
