"""Traced code that moves paths' values between vector lanes. Every value is an int32."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from ....kernels.processor import HAS_AVX2, HAS_AVX512, VECTOR_BYTES
from ....kernels.simd import Vec, builder, call, constant, minimum, where
from ....kernels.tracing import Memory, Variable, loop_while

NARROW, WIDE = 8, VECTOR_BYTES // 4  # paths in one vector: of a list that it holds, or a longer one


@dataclass
class Window:
    """Two vectors of an earlier list, in which some of a vector of paths find their ancestors."""

    first: Vec  # the lanes at which the two start
    second: Vec | None
    picks: Vec  # each path's ancestor, counted from `first`
    members: Vec | None = None  # which paths, if not all

    def read(self, vector_at: Callable[[Vec], Vec]) -> Vec:
        second = None if self.second is None else vector_at(self.second)
        return permuted(vector_at(self.first), self.picks, second)

    def write(self, target: Memory, values: Vec) -> None:
        if self.members is not None:
            # The fence keeps LLVM from making this a masked store, which is very slow on some CPUs.
            old = call("llvm.arithmetic.fence", target.load(0, values.lanes).view(np.float32))
            values = where(self.members, values, old.view(np.int32))
        target.store(0, values)


def windows(origins: Memory, width: int, one_vector: bool) -> Iterator[Window]:
    """The passes that reach a vector of origins. These never fall, so one pass usually does."""
    lanes = origins.load(0, width)
    if one_vector:
        yield Window(constant(0, np.int64), None, lanes)
        return
    last = origins[width - 1] & -width

    def window(first: Vec) -> Window:
        return Window(first, minimum(first + width, last), lanes - first.astype(np.int32))

    first = Variable(origins[0] & -width)
    yield window(first.value)
    for _ in loop_while(lambda: first.value + width < last):
        left_over = lanes > (first.value + (2 * width - 1)).astype(np.int32)
        first.value = where(left_over, lanes, 2**30).reduce(minimum).astype(np.int64) & -width
        later = window(first.value)
        later.members = left_over
        yield later


def permuted(values: Vec, picks: Vec, more: Vec | None = None) -> Vec:
    """values[picks], wrapping round, where the lanes of `more` follow those of `values`.

    LLVM has no portable form that reliably becomes one instruction.
    """
    width = values.lanes
    if more is not None and HAS_AVX512:
        return _intrinsic(f"llvm.x86.avx512.vpermi2var.d.{32 * width}", values, picks, more)
    if more is not None:
        return where((picks & width) > 0, permuted(more, picks), permuted(values, picks))
    if HAS_AVX2:
        name = "llvm.x86.avx2.permd" if width == NARROW else "llvm.x86.avx512.permvar.si.512"
        return _intrinsic(name, values, picks)
    emit, result, picks = builder.get(), values.ir, picks & (width - 1)
    for lane in (constant(i, np.int32).ir for i in range(width)):
        picked = emit.extract_element(values.ir, emit.extract_element(picks.ir, lane))
        result = emit.insert_element(result, picked, lane)
    return Vec(result, values.dtype)


def true_lanes(flags: Vec) -> Vec:
    """The numbers of the lanes that are true, in order, and then any numbers of lanes."""
    width = flags.lanes
    if HAS_AVX512:
        numbers = lane_numbers(constant(0, np.int64), width)
        return _intrinsic(f"llvm.x86.avx512.mask.compress.v{width}i32", numbers, numbers, flags)
    truths = np.arange(1 << width)[:, None] >> np.arange(width) & 1
    table = np.argsort(-truths, axis=1, kind="stable").astype(np.uint8)
    return _constant_bytes(table).load(flags.packed(np.int64) * width, width).astype(np.int32)


def count_true(flags: Vec) -> Vec:
    return call("llvm.ctpop", flags.packed(np.int64))


def lane_numbers(group: Vec, width: int) -> Vec:
    return constant(list(range(width)), np.int32) + group.astype(np.int32)


def _intrinsic(name: str, *operands: Vec) -> Vec:
    emit, values = builder.get(), [operand.ir for operand in operands]
    signature = ir.FunctionType(values[0].type, [value.type for value in values])
    function = cgutils.get_or_insert_function(emit.module, signature, name)
    return Vec(emit.call(function, values), operands[0].dtype)


def _constant_bytes(table: np.ndarray) -> Memory:
    module: Any = builder.get().module
    contents = cgutils.make_bytearray(table.tobytes())
    return Memory(cgutils.global_constant(module, module.get_unique_name("table"), contents), "u1")
