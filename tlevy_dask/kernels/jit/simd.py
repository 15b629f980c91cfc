"""SIMD vectors, whose Python operators emit LLVM instructions.

Left to itself, LLVM vectorises a long formula one register at a time and then waits on each result,
and Numba takes seconds to infer its types. So here a *formula* is a plain Python function of `Simd`
values, each of which stands for a vector with one number in each SIMD lane. The formula runs once,
while a kernel is compiled, and each of its operators emits one vector instruction. Every operation
is exactly rounded, so the bits depend on neither the lane nor the processor.

`simd_loops.simd_loop` turns a formula into a loop over arrays, which kernels can call.
"""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

from llvmlite import ir

FLOAT, WORD, BOOLEAN = ir.DoubleType(), ir.IntType(64), ir.IntType(1)


def _operator(instruction: str, reflected: bool = False) -> Callable[["Simd", Any], "Simd"]:
    """Return a method that emits this binary LLVM instruction; ``reflected`` swaps its operands."""

    def apply(self: "Simd", other: Any) -> "Simd":
        left, right = self.value, self.operand(other)
        if reflected:
            left, right = right, left
        return Simd(self.builder, getattr(self.builder, instruction)(left, right))

    return apply


@dataclass(frozen=True, eq=False)
class Simd:
    """A SIMD vector of floats, of unsigned 64-bit integers ("words"), or of booleans.

    Arithmetic operators and comparisons are for floats. Bitwise operators are for the other two.
    """

    builder: Any  # llvmlite's IRBuilder, to which instructions are appended
    value: Any  # the LLVM value of the vector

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
    int_add = _operator("add")  # of words, modulo 2**64
    int_mul = _operator("mul")

    def __neg__(self) -> "Simd":
        return Simd(self.builder, self.builder.fneg(self.value))

    def __abs__(self) -> "Simd":
        return self.call("fabs")

    def __lt__(self, other: Any) -> "Simd":
        return Simd(self.builder, self.builder.fcmp_ordered("<", self.value, self.operand(other)))

    def __gt__(self, other: Any) -> "Simd":
        return Simd(self.builder, self.builder.fcmp_ordered(">", self.value, self.operand(other)))

    def __bool__(self) -> bool:
        raise TypeError("A SIMD formula cannot branch. Use where().")

    def is_odd(self) -> "Simd":
        """Return the lowest bit of each word, as a boolean."""
        return Simd(self.builder, self.builder.trunc(self.value, self._vector_type(BOOLEAN)))

    def as_bits(self) -> "Simd":
        """Reinterpret the bits of each float as a word."""
        return Simd(self.builder, self.builder.bitcast(self.value, self._vector_type(WORD)))

    def as_float(self) -> "Simd":
        """Reinterpret the bits of each word as a float."""
        return Simd(self.builder, self.builder.bitcast(self.value, self._vector_type(FLOAT)))

    def _vector_type(self, element: Any) -> Any:
        """Return the LLVM type of a vector of ``element`` that is as wide as this one."""
        return ir.VectorType(element, self.value.type.count)

    def operand(self, other: Any) -> Any:
        """Return the LLVM value of a `Simd`, or of a Python number repeated in every lane."""
        if isinstance(other, Simd):
            return other.value
        return ir.Constant(self.value.type, [other] * self.value.type.count)

    def call(self, name: str, *others: Any) -> "Simd":
        """Apply LLVM's built-in function ``llvm.<name>`` to these floats and to ``others``."""
        vector = self.value.type
        function_type = ir.FunctionType(vector, [vector] * (1 + len(others)))
        function = self.builder.module.declare_intrinsic(
            f"llvm.{name}.v{vector.count}f64", fnty=function_type
        )
        arguments = [self.value, *map(self.operand, others)]
        return Simd(self.builder, self.builder.call(function, arguments))


@dataclass(frozen=True, eq=False)
class SimdTable:
    """An array of two or more dimensions that all lanes share. `simd_tables` reads from it."""

    context: Any  # Numba's target context
    array: Any  # Numba's structure for the array, with its data pointer and shape
    element_type: Any  # the LLVM type of one entry


def fma(a: Simd, b: Any, c: Any) -> Simd:
    """Return ``a * b + c``, rounded once."""
    return a.call("fma", b, c)


def sqrt(x: Simd) -> Simd:
    return x.call("sqrt")


def where(condition: Simd, a: Any, b: Any) -> Simd:
    """Return ``a`` where the condition holds, else ``b``. One of the two may be a Python number."""
    vector = a if isinstance(a, Simd) else b
    chosen = vector.builder.select(condition.value, vector.operand(a), vector.operand(b))
    return Simd(vector.builder, chosen)


def minimum(a: Simd, b: Any) -> Simd:
    """Return the smaller of the two, or ``b`` if either is NaN."""
    return where(a < b, a, b)


def maximum(a: Simd, b: Any) -> Simd:
    """Return the larger of the two, or ``b`` if either is NaN."""
    return where(a > b, a, b)


def clip(x: Simd, low: Any, high: Any) -> Simd:
    """Limit ``x`` to the interval from ``low`` to ``high``. NaN becomes ``low``."""
    return minimum(maximum(x, low), high)


def polynomial(x: Simd, coefficients: Sequence[float]) -> Simd:
    """Return ``sum(coefficients[k] * x**k)`` by Horner's rule."""
    total = fma(x, coefficients[-1], coefficients[-2])
    for coefficient in coefficients[-3::-1]:
        total = fma(total, x, coefficient)
    return total
