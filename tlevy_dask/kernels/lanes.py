"""Formulas that run on many lanes at once.

Left to itself, LLVM vectorises a long formula one register at a time and then waits on each result,
and Numba takes seconds to type it. Here a formula is a plain Python function of `Lanes`. It is run
once, while a kernel compiles, and each operator emits one vector instruction. There is no remainder
loop and every operation is exactly rounded, so the bits depend on neither the lane nor the CPU.
"""

import functools
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import intrinsic

WIDTH = 16  # four AVX2 registers: enough independent work to hide the latency of a polynomial
WIDE = 2 * WIDTH  # for a formula that is one long chain, and works on a batch's arrays
TERMS = 8  # the polynomials of `collapse`: one cache line for each power
_FLOAT, _WORD, _TRUTH = ir.DoubleType(), ir.IntType(64), ir.IntType(1)
_ITEM_BYTES = 8


def _operator(instruction: str, reflected: bool = False) -> Callable[["Lanes", Any], "Lanes"]:
    def apply(self: "Lanes", other: Any) -> "Lanes":
        operands = (self.value, self.like(other))
        emit = getattr(self.builder, instruction)
        return Lanes(self.builder, emit(*(operands[::-1] if reflected else operands)))

    return apply


@dataclass(frozen=True, eq=False)
class Lanes:
    """A vector of floats, unsigned 64-bit words or truth values.

    Arithmetic operators and comparisons are for floats, and bitwise operators for the other two.
    """

    builder: Any
    value: Any

    __add__ = __radd__ = _operator("fadd")
    __sub__ = _operator("fsub")
    __rsub__ = _operator("fsub", reflected=True)
    __mul__ = __rmul__ = _operator("fmul")
    __truediv__ = _operator("fdiv")
    __rtruediv__ = _operator("fdiv", reflected=True)
    __and__ = _operator("and_")
    __or__ = _operator("or_")
    __xor__ = _operator("xor")
    __lshift__ = _operator("shl")
    __rshift__ = _operator("lshr")
    plus = _operator("add")  # of words, modulo 2**64
    times = _operator("mul")

    def __neg__(self) -> "Lanes":
        return Lanes(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Lanes":
        return self.call("fabs")

    def __lt__(self, other: Any) -> "Lanes":
        return Lanes(self.builder, self.builder.fcmp_ordered("<", self.value, self.like(other)))

    def __gt__(self, other: Any) -> "Lanes":
        return Lanes(self.builder, self.builder.fcmp_ordered(">", self.value, self.like(other)))

    def __bool__(self) -> bool:
        raise TypeError("Lanes cannot branch. Use where().")

    def odd(self) -> "Lanes":
        """Whether these words are odd."""
        return Lanes(self.builder, self.builder.trunc(self.value, self.vector_of(_TRUTH)))

    def bits(self) -> "Lanes":
        """The words that hold these floats."""
        return Lanes(self.builder, self.builder.bitcast(self.value, self.vector_of(_WORD)))

    def as_float(self) -> "Lanes":
        """The floats that these words hold."""
        return Lanes(self.builder, self.builder.bitcast(self.value, self.vector_of(_FLOAT)))

    def singles(self) -> "Lanes":
        """The 32-bit floats in the low halves of these words."""
        low = self.builder.trunc(self.value, self.vector_of(ir.IntType(32)))
        floats = self.builder.bitcast(low, self.vector_of(ir.FloatType()))
        return Lanes(self.builder, self.builder.fpext(floats, self.vector_of(_FLOAT)))

    def vector_of(self, element: Any) -> Any:
        """The LLVM type of as many ``element`` as there are lanes."""
        return ir.VectorType(element, self.value.type.count)

    def like(self, other: Any) -> Any:
        """The vector of ``other``; a Python number takes the type of these lanes."""
        if isinstance(other, Lanes):
            return other.value
        return ir.Constant(self.value.type, [other] * self.value.type.count)

    def call(self, name: str, *others: Any) -> "Lanes":
        """Apply one of LLVM's own functions of floats."""
        vector = self.value.type
        kind = ir.FunctionType(vector, [vector] * (1 + len(others)))
        function = self.builder.module.declare_intrinsic(
            f"llvm.{name}.v{vector.count}f64", fnty=kind
        )
        arguments = [self.value, *map(self.like, others)]
        return Lanes(self.builder, self.builder.call(function, arguments))


def fma(a: Lanes, b: Any, c: Any) -> Lanes:
    """``a * b + c``, rounded once."""
    return a.call("fma", b, c)


def sqrt(x: Lanes) -> Lanes:
    return x.call("sqrt")


def where(condition: Lanes, a: Any, b: Any) -> Lanes:
    """``a`` where the condition holds, else ``b``. One of the two may be a Python number."""
    model = a if isinstance(a, Lanes) else b
    return Lanes(model.builder, model.builder.select(condition.value, model.like(a), model.like(b)))


def minimum(a: Lanes, b: Any) -> Lanes:
    return where(a < b, a, b)


def maximum(a: Lanes, b: Any) -> Lanes:
    return where(a > b, a, b)


def polynomial(x: Lanes, coefficients: Sequence[float]) -> Lanes:
    """Horner's rule, with the constant term first."""
    total = fma(x, coefficients[-1], coefficients[-2])
    for coefficient in coefficients[-3::-1]:
        total = fma(total, x, coefficient)
    return total


def lanewise(formula: Callable[..., Any], width: int = WIDTH) -> Any:
    """Make ``loop(n, inputs, outputs)``, which kernels call, from a formula of `Lanes`.

    ``inputs`` is the tuple of the formula's arguments: an array gives each lane its own entry, and
    a number, or a named tuple of numbers, is the same in every lane. ``outputs`` is a tuple of
    arrays, one for each result; a truth value is stored as 0 or 1. Entries have 64 bits. The loop
    rounds ``n`` up to a multiple of ``width``: arrays must be that long.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def read(kind: Any, value: Any, start: Any) -> Any:
            if isinstance(kind, types.Array):
                return Lanes(builder, builder.load(address(kind, value, start), align=_ITEM_BYTES))
            if hasattr(kind, "types"):  # a tuple, named or plain
                values = _members(builder, value)
                fields = [read(member, values[k], start) for k, member in enumerate(kind.types)]
                return getattr(kind, "instance_class", lambda *plain: plain)(*fields)
            return _broadcast(builder, value, width)

        def address(kind: Any, array: Any, start: Any) -> Any:
            if kind.layout != "C" or kind.dtype.bitwidth != 8 * _ITEM_BYTES:
                raise TypeError(f"Lanes need a contiguous array of 64-bit entries, not {kind}.")
            data = context.make_array(kind)(context, builder, array).data
            vector = ir.VectorType(_FLOAT if kind.dtype == types.float64 else _WORD, width)
            return builder.bitcast(builder.gep(data, [start]), vector.as_pointer())

        n, inputs, outputs = arguments
        arrays = _members(builder, outputs)
        with _counting(builder, n, width) as start:
            results = formula(*read(signature.args[1], inputs, start))
            results = results if isinstance(results, tuple) else (results,)
            for kind, array, result in zip(signature.args[2], arrays, results, strict=True):
                value = result.value
                if value.type.element == _TRUTH:
                    value = builder.zext(value, result.vector_of(_WORD))
                builder.store(value, address(kind, array, start), align=_ITEM_BYTES)

    def loop(_context: Any, n: Any, inputs: Any, outputs: Any) -> Any:
        return types.void(types.intp, inputs, outputs), emit

    loop.__name__, loop.__doc__ = formula.__name__, formula.__doc__
    return intrinsic(loop)


wide_loop = functools.partial(lanewise, width=WIDE)


def collapse(table: Lanes, rows: Lanes, powers: Lanes, tau: Lanes) -> list[Lanes]:
    """For each of ``TERMS`` lanes, the ``TERMS`` polynomials of its row of a table, at its ``tau``.

    ``table`` is the address. A row holds the coefficients side by side, for as many ``powers`` as
    there are, from the highest down. Each lane's are summed as one vector, and then transposed.
    """
    builder, vector, small = tau.builder, tau.value.type, ir.IntType(32)

    def shuffle(a: Any, b: Any, places: Sequence[int]) -> Any:
        return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(small, TERMS), places))

    count = builder.extract_element(powers.value, small(0))
    firsts = table.plus(rows.times(powers).times(TERMS * _ITEM_BYTES)).value
    starts = [builder.extract_element(firsts, small(k)) for k in range(TERMS)]
    taus = [shuffle(tau.value, tau.value, [k] * TERMS) for k in range(TERMS)]
    with builder.goto_entry_block():
        totals = [builder.alloca(vector) for _ in range(TERMS)]
    for total in totals:
        builder.store(ir.Constant(vector, None), total)
    with _counting(builder, count, 1) as power:
        for start, own, total in zip(starts, taus, totals, strict=True):
            address = builder.gep(builder.inttoptr(start, vector.as_pointer()), [power])
            operands = builder.load(total), own, builder.load(address, align=_ITEM_BYTES)
            builder.store(fma(*(Lanes(builder, x) for x in operands)).value, total)
    out = [builder.load(total) for total in totals]
    for _ in range(TERMS.bit_length() - 1):
        pairs = list(zip(out[::2], out[1::2], strict=True))
        out = [shuffle(*pair, list(range(odd, 2 * TERMS, 2))) for odd in (0, 1) for pair in pairs]
    return [Lanes(builder, x) for x in out]


def _members(builder: Any, aggregate: Any) -> list[Any]:
    return [builder.extract_value(aggregate, k) for k in range(len(aggregate.type.elements))]


@contextmanager
def _counting(builder: Any, stop: Any, step: int) -> Iterator[Any]:
    """Emit ``for start in range(0, stop, step)`` around what is emitted inside."""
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


def _broadcast(builder: Any, number: Any, width: int) -> Lanes:
    empty = ir.Constant(ir.VectorType(number.type, width), ir.Undefined)
    first = builder.insert_element(empty, number, ir.IntType(32)(0))
    everywhere = ir.Constant(ir.VectorType(ir.IntType(32), width), None)
    return Lanes(builder, builder.shuffle_vector(first, empty, everywhere))
