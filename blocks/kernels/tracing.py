"""Vector code for kernels, written as Python that runs once, while numba compiles.

In a `@traced` function arrays are `Memory`, numbers are `Vec`s and constants stay Python's own.
Python's `for` and `if` unroll and specialise; `loop`, `chunks` and `when` act at run time.
Nothing checks an index.
"""

from __future__ import annotations

from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils, types
from numba.extending import intrinsic
from numba.np.numpy_support import as_dtype
from numpy.typing import DTypeLike

from .simd import Vec, builder, constant, llvm_type

Index = Vec | int


def _index(value: Index) -> Vec:
    return value.astype(np.int64) if isinstance(value, Vec) else constant(value, np.int64)


class Memory:
    """A C-contiguous array, or a place in one, indexed by element whatever its shape."""

    def __init__(self, pointer: Any, dtype: DTypeLike, shape: tuple[Vec, ...] = ()) -> None:
        self.dtype = np.dtype(dtype)
        self.shape = shape
        self._pointer = builder.get().bitcast(pointer, llvm_type(dtype).as_pointer())

    def at(self, index: Index) -> Memory:
        """Return the memory from this element on."""
        return Memory(builder.get().gep(self._pointer, [_index(index).ir]), self.dtype)

    def row(self, index: Index) -> Memory:
        return Memory(self.at(self.shape[1] * index)._pointer, self.dtype, self.shape[1:])

    def view(self, dtype: DTypeLike) -> Memory:
        return Memory(self._pointer, dtype)

    def _address(self, index: Index, lanes: int | None) -> Any:
        kind = llvm_type(self.dtype, lanes).as_pointer()
        return builder.get().bitcast(self.at(index)._pointer, kind)

    def load(self, index: Index, lanes: int | None = None) -> Vec:
        return Vec(builder.get().load(self._address(index, lanes), align=1), self.dtype)

    def store(self, index: Index, value: Vec) -> None:
        if value.dtype != self.dtype:
            raise TypeError(f"{value.dtype} stored in an array of {self.dtype}")
        builder.get().store(value.ir, self._address(index, value.lanes), align=1)

    def prefetch(self, index: Index) -> None:
        """Hint that this element will be read. The address need not be valid."""
        read, second_level, data = (constant(flag, np.int32).ir for flag in (0, 2, 1))
        args = [self.at(index).view(np.uint8)._pointer, read, second_level, data]
        kind = ir.FunctionType(ir.VoidType(), [arg.type for arg in args])
        function = cgutils.get_or_insert_function(builder.get().module, kind, "llvm.prefetch.p0")
        builder.get().call(function, args)

    def __getitem__(self, index: Index) -> Vec:
        """Load an integer element, widened to serve as an index."""
        return _index(self.load(index))


class Variable:
    """A value that changes from one pass of a loop to the next."""

    def __init__(self, initial: Vec) -> None:
        self._dtype = initial.dtype
        self._slot = cgutils.alloca_once(builder.get(), initial.ir.type)
        self.value = initial

    @property
    def value(self) -> Vec:
        return Vec(builder.get().load(self._slot), self._dtype)

    @value.setter
    def value(self, new: Vec) -> None:
        builder.get().store(new.ir, self._slot)


def loop(start: Index, stop: Index, step: Index = 1) -> Iterator[Vec]:
    """Emit a run-time loop over range(start, stop, step), which LLVM leaves as it is written."""
    emit = builder.get()
    counter = Variable(_index(start))
    test, body, end = (emit.append_basic_block(name) for name in ("test", "body", "end"))
    emit.branch(test)
    emit.position_at_end(test)
    index = counter.value
    emit.cbranch((index < _index(stop)).ir, body, end)
    emit.position_at_end(body)
    yield index
    counter.value = index + _index(step)
    emit.branch(test).set_metadata("llvm.loop", _plain_loop_hints(emit.module))
    emit.position_at_end(end)


def loop_while(condition: Callable[[], Vec]) -> Iterator[None]:
    """Emit a run-time loop that traces `condition` at its head."""
    emit = builder.get()
    test, body, end = (emit.append_basic_block(name) for name in ("test", "body", "end"))
    emit.branch(test)
    emit.position_at_end(test)
    emit.cbranch(condition().ir, body, end)
    emit.position_at_end(body)
    yield
    emit.branch(test)
    emit.position_at_end(end)


def _plain_loop_hints(module: Any) -> Any:
    """Return hints against unrolling and vectorising, which would only slow the compiler."""
    hints = [
        module.add_metadata(["llvm.loop.unroll.disable"]),
        module.add_metadata(["llvm.loop.isvectorized", constant(1, np.int32).ir]),
    ]
    node = module.add_metadata([f"loop {len(module.metadata)}"])
    node.operands = (node, *hints)  # LLVM wants a loop's node to begin with itself
    return node


def chunks(count: Vec, *widths: int) -> Iterator[tuple[Vec, int]]:
    """Yield (index, width) to cover range(count), by falling powers of two and last by ones."""
    start: Index = 0
    for width in (*widths, 1):
        stop = count & -width
        for index in loop(start, stop, width):
            yield index, width
        start = stop


def when(condition: Vec) -> Any:
    """Return a context whose body runs only if the condition holds."""
    return builder.get().if_then(condition.ir)


def branch(condition: Vec) -> Iterator[int]:
    """Yield False and then True. Each pass's body runs only if the condition has that value."""
    return switch(condition.astype(np.int8), (False, True))


def switch(value: Vec, cases: Iterable[int]) -> Iterator[int]:
    """Yield each case in turn. A case's body runs only if the value equals it."""
    emit = builder.get()
    end = emit.append_basic_block("end")
    jump = emit.switch(value.ir, end)
    for case in cases:
        body = emit.append_basic_block("case")
        jump.add_case(int(case), body)
        emit.position_at_end(body)
        yield case
        emit.branch(end)
    emit.position_at_end(end)


def traced(function: Callable[..., Vec | None]) -> Any:
    """Make a function callable from kernels, where it is inlined. It returns an int64 (or 0)."""

    def generate(context: Any, emit: Any, signature: Any, packed: Any) -> Any:
        token = builder.set(emit)
        try:
            values = zip(signature.args[0], cgutils.unpack_tuple(emit, packed[0]), strict=True)
            result = function(*(_argument(context, kind, value) for kind, value in values))
            return _index(0 if result is None else result).ir
        finally:
            builder.reset(token)

    def declare(typing_context: Any, *kinds: Any) -> Any:
        return types.int64(types.StarArgTuple(kinds)), generate

    declare.__name__ = function.__name__
    return intrinsic(prefer_literal=True)(declare)


def _argument(context: Any, kind: Any, value: Any) -> Any:
    """Wrap one of numba's arguments for traced code."""
    if isinstance(kind, types.Literal):
        return kind.literal_value
    if isinstance(kind, types.BaseTuple):
        members = zip(kind, cgutils.unpack_tuple(builder.get(), value), strict=True)
        return tuple(_argument(context, *member) for member in members)
    if not isinstance(kind, types.Array):
        return Vec(value, as_dtype(kind))
    if kind.layout != "C":
        raise TypeError("traced code takes C-contiguous arrays only")
    array = context.make_array(kind)(context, builder.get(), value)
    shape = tuple(Vec(n, np.int64) for n in cgutils.unpack_tuple(builder.get(), array.shape))
    return Memory(array.data, as_dtype(kind.dtype), shape)
