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
_FLOAT, _WORD, _TRUTH = ir.DoubleType(), ir.IntType(64), ir.IntType(1)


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


@dataclass(frozen=True, eq=False)
class Table:
    """An array of two or more dimensions, which all lanes share. `rows` has the ways to read it."""

    context: Any
    array: Any
    entry: Any  # the LLVM type of one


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

    ``inputs`` is the tuple of the formula's arguments: a flat array gives each lane its own entry,
    and a number, a named tuple of numbers or a `Table` is the same in every lane. ``outputs`` is a
    tuple of arrays, one for each result; a truth value is stored as 0 or 1. The loop rounds ``n``
    up to a multiple of ``width``: arrays must be that long.

    With ``(n, lanes)`` in place of ``n``, it works on those lanes alone that ``lanes[:n]`` lists.
    """

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        def opened(kind: Any, array: Any) -> tuple[Any, Any]:
            if kind.layout != "C":
                raise TypeError(f"Lanes need a contiguous array, not {kind}.")
            made = context.make_array(kind)(context, builder, array)
            return made, context.get_data_type(kind.dtype)

        def entries(kind: Any, array: Any) -> tuple[Any, Any]:
            made, entry = opened(kind, array)
            return made.data, ir.VectorType(entry, width)

        def read(kind: Any, value: Any, places: Any) -> Any:
            if isinstance(kind, types.Array) and kind.ndim > 1:
                return Table(context, *opened(kind, value))
            if isinstance(kind, types.Array):
                return Lanes(builder, _load(builder, *entries(kind, value), places))
            if hasattr(kind, "types"):  # a tuple, named or plain
                members = zip(kind.types, _members(builder, value), strict=True)
                fields = [read(*member, places) for member in members]
                return getattr(kind, "instance_class", lambda *plain: plain)(*fields)
            return _broadcast(builder, value, width)

        (n, inputs, outputs), listed = arguments, None
        if signature.args[0] != types.intp:
            n, lanes = _members(builder, n)
            listed, _ = entries(signature.args[0][1], lanes)
        arrays = list(map(entries, signature.args[2], _members(builder, outputs)))
        with counting(builder, n, width) as start:
            places = [start] if listed is None else _listed(builder, listed, start, n, width)
            results = formula(*read(signature.args[1], inputs, places))
            results = results if isinstance(results, tuple) else (results,)
            for (data, vector), result in zip(arrays, results, strict=True):
                truth = result.value.type.element == _TRUTH
                value = builder.zext(result.value, vector) if truth else result.value
                _store(builder, data, vector, places, value)

    def loop(_context: Any, n: Any, inputs: Any, outputs: Any) -> Any:
        lanes = n if isinstance(n, types.BaseTuple) else types.intp
        return types.void(lanes, inputs, outputs), emit

    loop.__name__, loop.__doc__ = formula.__name__, formula.__doc__
    return intrinsic(loop)


wide_loop = functools.partial(lanewise, width=WIDE)
narrow_loop = functools.partial(lanewise, width=WIDTH // 2)  # for lanes that are read one by one


def _listed(builder: Any, lanes: Any, start: Any, stop: Any, width: int) -> list[Any]:
    """The entries of ``lanes`` from ``start`` on. The first stands in for those past ``stop``."""
    ats = (builder.add(start, start.type(k)) for k in range(width))
    inside = (builder.select(builder.icmp_signed("<", at, stop), at, start) for at in ats)
    return [builder.load(builder.gep(lanes, [at])) for at in inside]


def _load(builder: Any, data: Any, vector: Any, places: list[Any]) -> Any:
    """The entries at one place and after it, or at a place for each lane."""
    if len(places) == 1:
        address = builder.bitcast(builder.gep(data, places), vector.as_pointer())
        return builder.load(address, align=1)
    value = ir.Constant(vector, ir.Undefined)
    for k, place in enumerate(places):
        value = builder.insert_element(value, builder.load(builder.gep(data, [place])), _WORD(k))
    return value


def _store(builder: Any, data: Any, vector: Any, places: list[Any], value: Any) -> None:
    if value.type != vector:
        raise TypeError(f"An array of {vector.element} cannot hold lanes of {value.type.element}.")
    if len(places) == 1:
        builder.store(value, builder.bitcast(builder.gep(data, places), vector.as_pointer()), 1)
        return
    for k, place in enumerate(places):
        builder.store(builder.extract_element(value, _WORD(k)), builder.gep(data, [place]))


def _members(builder: Any, aggregate: Any) -> list[Any]:
    return [builder.extract_value(aggregate, k) for k in range(len(aggregate.type.elements))]


@contextmanager
def counting(builder: Any, stop: Any, step: int) -> Iterator[Any]:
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
