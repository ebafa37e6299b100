"""Traced code that moves the paths' values between vector lanes.

LLVM has no portable form of a variable permutation that reliably becomes one instruction. So this
module names x86's instructions, and has a slow form for other processors.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, replace
from functools import partial, reduce
from typing import Any

import numpy as np
from llvmlite import ir
from numba.core import cgutils

from ....kernels.processor import HAS_AVX2, HAS_AVX512, HAS_BYTE_PERMUTES, VECTOR_BYTES
from ....kernels.simd import Vec, builder, call, concatenate, constant, minimum, where
from ....kernels.tracing import Memory, Variable, branch, loop_while

_SHUFFLE_BYTES = 16  # AVX2 moves bytes only within this much of a vector
_TABLE_FLAGS = 8

Loader = Callable[[int, int], Vec]  # from an index and a number of lanes


def vector_widths(lane_type: np.dtype) -> tuple[int, int]:
    """Return the lanes of a narrow vector, and of the widest that can be permuted quickly."""
    widest = VECTOR_BYTES if lane_type.itemsize > 1 or HAS_BYTE_PERMUTES else 32
    return 32 // lane_type.itemsize, widest // lane_type.itemsize


@dataclass
class Window:
    """One or two vectors of an earlier list, in which a vector of paths finds its ancestors."""

    first: Vec  # the lanes at which the two start
    second: Vec | None
    picks: Vec  # each path's ancestor, counted from `first`
    members: Vec | None = None  # the paths whose ancestors are here, if not all

    def read(self, vector_at: Callable[[Vec], Memory]) -> Vec:
        """Return each path's ancestor's value. `vector_at` finds the vector of a given lane."""
        starts = [self.first] if self.second is None else [self.first, self.second]
        sources = [vector_at(start) for start in starts]
        if sources[0].dtype != np.int16:
            return _permuted([source.load for source in sources], self.picks)
        # The origins of a long int8 list go as two planes of bytes.
        planes = ([partial(_load_bytes, source, shift) for source in sources] for shift in (0, 8))
        low, high = (_permuted(plane, self.picks).view(np.uint8) for plane in planes)
        return low.astype(np.int16) | (high.astype(np.int16) << 8)

    def write(self, target: Memory, values: Vec) -> None:
        """Store the members' values, and keep what an earlier window wrote for the others."""
        if self.members is not None:
            # The fence keeps LLVM from making this a masked store, which is very slow on some CPUs.
            old = call("llvm.arithmetic.fence", target.load(0, values.lanes).view(np.float32))
            values = where(self.members, values, old.view(values.dtype))
        target.store(0, values)


def windows(origins: Memory, width: int, one_vector: bool) -> Iterator[Window]:
    """Yield windows that cover a vector of origins. Origins never fall, so one is often enough."""
    lanes = origins.load(0, width)
    if one_vector:
        yield Window(constant(0, np.int64), None, lanes)
        return
    last = origins[width - 1] & -width

    def window(first: Vec) -> Window:
        return Window(first, minimum(first + width, last), lanes - first.astype(lanes.dtype))

    first = Variable(origins[0] & -width)
    for in_one_vector in branch(first.value.equals(last)):
        yield replace(window(last), second=None) if in_one_vector else window(first.value)
    for _ in loop_while(lambda: first.value + width < last):
        left_over = lanes > (first.value + (2 * width - 1)).astype(lanes.dtype)
        first.value = origins[width - count_true(left_over)] & -width
        later = window(first.value)
        later.members = left_over
        yield later


def _load_bytes(source: Memory, shift: int, index: int, lanes: int) -> Vec:
    return (source.load(index, lanes) >> shift).astype(np.int8)


def _permuted(loads: Sequence[Loader], picks: Vec) -> Vec:
    """Return the picked lanes of one or two vectors laid end to end. Other picks give any value."""
    vectors = [load(0, picks.lanes) for load in loads]
    width, dtype = picks.lanes, vectors[0].dtype
    picks, bits = picks.astype(dtype), 8 * dtype.itemsize * width
    if HAS_BYTE_PERMUTES if dtype == np.int8 else HAS_AVX512 and (vectors[1:] or bits == 512):
        kind = "qi" if dtype == np.int8 else "d" if vectors[1:] else "si"
        name = f"llvm.x86.avx512.{'vpermi2var' if vectors[1:] else 'permvar'}.{kind}.{bits}"
        return _intrinsic(name, vectors[0], picks, *vectors[1:])
    if HAS_AVX2 and dtype == np.int8:
        return _shuffled_bytes(loads, picks)
    if vectors[1:]:
        first, second = (_permuted([load], picks) for load in loads)
        return where((picks & width) > 0, second, first)
    if HAS_AVX2:
        return _intrinsic("llvm.x86.avx2.permd", vectors[0], picks)
    emit, result, picks = builder.get(), vectors[0].ir, picks & (width - 1)
    for lane in (constant(i, np.int32).ir for i in range(width)):
        picked = emit.extract_element(vectors[0].ir, emit.extract_element(picks.ir, lane))
        result = emit.insert_element(result, picked, lane)
    return Vec(result, dtype)


def _shuffled_bytes(loads: Sequence[Loader], picks: Vec) -> Vec:
    """Pick from 16 bytes at a time. A pick with its top bit set gives 0, so the parts are ORed."""
    parts = []
    for start in range(0, len(loads) * picks.lanes, _SHUFFLE_BYTES):
        source = concatenate(2 * [loads[start // picks.lanes](start % picks.lanes, _SHUFFLE_BYTES)])
        local = call("llvm.uadd.sat", picks - start, 128 - _SHUFFLE_BYTES)
        parts.append(_intrinsic("llvm.x86.avx2.pshuf.b", source, local))
    return reduce(operator.or_, parts)


def true_lanes(flags: Vec, dtype: np.dtype) -> Iterator[tuple[Vec, Vec]]:
    """Yield the numbers of the true lanes in pieces: a vector, and how many of its lanes count."""
    width, bits = flags.lanes, 8 * dtype.itemsize
    if HAS_AVX512 if bits == 32 else HAS_BYTE_PERMUTES:
        numbers = constant(list(range(width)), np.int32 if bits == 32 else np.int8)
        name = f"llvm.x86.avx512.mask.compress.v{width}i{8 * numbers.dtype.itemsize}"
        yield _intrinsic(name, numbers, numbers, flags).astype(dtype), count_true(flags)
        return
    truths = np.arange(1 << _TABLE_FLAGS)[:, None] >> np.arange(_TABLE_FLAGS) & 1
    table = _constant_bytes(np.argsort(-truths, axis=1, kind="stable").astype(np.uint8))
    for start in range(0, width, _TABLE_FLAGS):
        piece = (flags.packed(np.int64) >> start) & (2**_TABLE_FLAGS - 1)
        numbers = table.load(piece * _TABLE_FLAGS, _TABLE_FLAGS).astype(dtype)
        yield numbers + start, call("llvm.ctpop", piece)


def count_true(flags: Vec) -> Vec:
    return call("llvm.ctpop", flags.packed(np.int64))


def _intrinsic(name: str, *operands: Vec) -> Vec:
    """Call an LLVM intrinsic whose operands differ in type. It returns the type of the first."""
    emit, values = builder.get(), [operand.ir for operand in operands]
    signature = ir.FunctionType(values[0].type, [value.type for value in values])
    function = cgutils.get_or_insert_function(emit.module, signature, name)
    return Vec(emit.call(function, values), operands[0].dtype)


def _constant_bytes(table: np.ndarray) -> Memory:
    module: Any = builder.get().module
    contents = cgutils.make_bytearray(table.tobytes())
    return Memory(cgutils.global_constant(module, module.get_unique_name("table"), contents), "u1")
