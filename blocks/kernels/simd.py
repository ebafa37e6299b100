"""Scalars and vectors that emit LLVM instructions as Python operates on them.

These are the values inside a `@traced` function (see tracing.py). Only portable instructions are
used, which LLVM lowers for any CPU, and no float operation is fused or reordered: every CPU
computes the same bits.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Sequence
from contextvars import ContextVar
from typing import Any, TypeAlias

import numpy as np
from llvmlite import ir
from numba.core import cgutils
from numpy.typing import DTypeLike

builder: ContextVar[Any] = ContextVar("builder")
Operand: TypeAlias = "Vec | int | float"


def llvm_type(dtype: DTypeLike, lanes: int | None = None) -> Any:
    """Return the LLVM type of a vector of `lanes` elements, or of a scalar."""
    dtype = np.dtype(dtype)
    if dtype.kind == "f":
        element = ir.FloatType() if dtype.itemsize == 4 else ir.DoubleType()
    else:
        element = ir.IntType(1 if dtype.kind == "b" else 8 * dtype.itemsize)
    return ir.VectorType(element, lanes) if lanes else element


def _arithmetic(signed: str, unsigned: str, real: str = "", swap: bool = False) -> Callable:
    def emit(self: Vec, other: Operand) -> Vec:
        name = {"i": signed, "f": real}.get(self.dtype.kind, unsigned)
        a, b = _matched(other, self) if swap else _matched(self, other)
        return Vec(getattr(builder.get(), name)(a.ir, b.ir), a.dtype)

    return emit


def _comparison(symbol: str) -> Callable:
    def emit(self: Vec, other: Operand) -> Vec:
        name = {"i": "icmp_signed", "f": "fcmp_ordered"}.get(self.dtype.kind, "icmp_unsigned")
        a, b = _matched(self, other)
        return Vec(getattr(builder.get(), name)(symbol, a.ir, b.ir), np.bool_)

    return emit


class Vec:
    """A vector, or a scalar if `lanes` is None. Scalars and Python numbers are broadcast."""

    def __init__(self, value: Any, dtype: DTypeLike) -> None:
        self.ir = value
        self.dtype = np.dtype(dtype)
        self.lanes: Any = value.type.count if isinstance(value.type, ir.VectorType) else None

    __add__ = __radd__ = _arithmetic("add", "add", "fadd")
    __sub__ = _arithmetic("sub", "sub", "fsub")
    __rsub__ = _arithmetic("sub", "sub", "fsub", swap=True)
    __mul__ = __rmul__ = _arithmetic("mul", "mul", "fmul")
    __truediv__ = _arithmetic("", "", "fdiv")
    __and__ = _arithmetic("and_", "and_")
    __or__ = _arithmetic("or_", "or_")
    __xor__ = _arithmetic("xor", "xor")
    __lshift__ = _arithmetic("shl", "shl")
    __rshift__ = _arithmetic("ashr", "lshr")
    __lt__ = _comparison("<")
    __gt__ = _comparison(">")
    equals = _comparison("==")

    def __neg__(self) -> Vec:
        return Vec(builder.get().fneg(self.ir), self.dtype) if self.dtype.kind == "f" else 0 - self

    def __bool__(self) -> bool:
        raise TypeError("a traced value is unknown while compiling: use where() or when()")

    def astype(self, dtype: DTypeLike) -> Vec:
        """Convert each element, as numpy does. Floats must fit an integer target."""
        source, target = self.dtype, np.dtype(dtype)
        if source == target:
            return self
        if source.kind == target.kind == "f":
            name = "fpext" if target.itemsize > source.itemsize else "fptrunc"
        elif "f" in (source.kind, target.kind):
            name = "fptosi" if source.kind == "f" else "sitofp" if source.kind == "i" else "uitofp"
        elif source.kind == "b" or target.itemsize > source.itemsize:
            name = "sext" if source.kind == "i" else "zext"
        else:
            name = "trunc"
        return Vec(getattr(builder.get(), name)(self.ir, llvm_type(target, self.lanes)), target)

    def view(self, dtype: DTypeLike) -> Vec:
        """Reinterpret the same bits as elements of another type."""
        lanes = self.lanes and self.lanes * self.dtype.itemsize // np.dtype(dtype).itemsize
        return Vec(builder.get().bitcast(self.ir, llvm_type(dtype, lanes)), dtype)

    def broadcast(self, lanes: int | None) -> Vec:
        """Return a vector with this scalar in every lane."""
        if self.lanes == lanes:
            return self
        empty = constant(0, self.dtype, 1).ir
        single = builder.get().insert_element(empty, self.ir, constant(0, np.int32).ir)
        return Vec(single, self.dtype).shuffle([0] * (lanes or 1))

    def shuffle(self, picks: Iterable[int], other: Vec | None = None) -> Vec:
        """Return the picked lanes of this vector, whose numbering runs on into `other`."""
        second = self if other is None else other
        order = constant(list(picks), np.int32)
        return Vec(builder.get().shuffle_vector(self.ir, second.ir, order.ir), self.dtype)

    def reduce(self, combine: Callable[[Vec, Vec], Vec]) -> Vec:
        """Fold a power-of-two number of lanes into a scalar."""
        if self.lanes == 1:
            return Vec(builder.get().extract_element(self.ir, constant(0, np.int32).ir), self.dtype)
        lower, upper = range(self.lanes // 2), range(self.lanes // 2, self.lanes)
        return combine(self.shuffle(lower), self.shuffle(upper)).reduce(combine)

    def packed(self, dtype: DTypeLike) -> Vec:
        """Pack truth values into the bits of one integer, lane 0 lowest."""
        bits = builder.get().bitcast(self.ir, ir.IntType(self.lanes))
        return Vec(builder.get().zext(bits, llvm_type(dtype)), dtype)

    def unpacked(self) -> Vec:
        """Unpack one integer's bits into truth values, the lowest in lane 0."""
        lanes = 8 * self.dtype.itemsize
        return Vec(builder.get().bitcast(self.ir, llvm_type(np.bool_, lanes)), np.bool_)


def constant(value: Any, dtype: DTypeLike, lanes: int | None = None) -> Vec:
    """Return a number, in `lanes` lanes if given, or a list of numbers as a vector."""
    number = float if np.dtype(dtype).kind == "f" else int
    if not isinstance(value, list) and not lanes:
        return Vec(llvm_type(dtype)(number(value)), dtype)
    values = value if isinstance(value, list) else [value] * (lanes or 1)
    return Vec(llvm_type(dtype, len(values))([number(v) for v in values]), dtype)


def _matched(*operands: Operand) -> list[Vec]:
    """Bring the operands to one type and one number of lanes."""
    traced = [x for x in operands if isinstance(x, Vec)]
    dtype, lanes = traced[0].dtype, max(x.lanes or 0 for x in traced) or None
    if any(x.dtype != dtype for x in traced):
        raise TypeError(f"mixed types {[x.dtype.name for x in traced]}")
    return [
        x.broadcast(lanes) if isinstance(x, Vec) else constant(x, dtype, lanes) for x in operands
    ]


def call(name: str, *operands: Operand) -> Vec:
    """Call an LLVM intrinsic, or on scalars a C library function, that returns its input type."""
    args = _matched(*operands)
    dtype, lanes, kind = args[0].dtype, args[0].lanes, args[0].ir.type
    if name.startswith("llvm."):
        element = f"{'f' if dtype.kind == 'f' else 'i'}{8 * dtype.itemsize}"
        name += f".v{lanes}{element}" if lanes else f".{element}"
    signature = ir.FunctionType(kind, [kind] * len(args))
    function = cgutils.get_or_insert_function(builder.get().module, signature, name)
    return Vec(builder.get().call(function, [x.ir for x in args]), dtype)


def where(condition: Vec, if_true: Operand, if_false: Operand) -> Vec:
    a, b = _matched(if_true, if_false)
    lanes = condition.lanes or a.lanes
    chosen = builder.get().select(condition.ir, a.broadcast(lanes).ir, b.broadcast(lanes).ir)
    return Vec(chosen, a.dtype)


def minimum(a: Vec, b: Operand) -> Vec:
    return where(a < b, a, b)


def maximum(a: Vec, b: Operand) -> Vec:
    return where(a > b, a, b)


def clip(a: Vec, low: float, high: float) -> Vec:
    return minimum(maximum(a, low), high)


def polynomial(x: Vec, coefficients: Sequence[float]) -> Vec:
    """Evaluate a polynomial by Horner's rule. The constant term comes first."""
    result = x * coefficients[-1]
    for coefficient in reversed(coefficients[1:-1]):
        result = (result + coefficient) * x
    return result + coefficients[0]


def concatenate(parts: list[Vec]) -> Vec:
    """Join a power-of-two number of like vectors, end to end."""
    if len(parts) == 1:
        return parts[0]
    half = len(parts) // 2
    low, high = concatenate(parts[:half]), concatenate(parts[half:])
    return low.shuffle(range(2 * low.lanes), high)
