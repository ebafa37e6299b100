"""Traced code that reads a group of paths' values from the lanes in which they were left."""

from __future__ import annotations

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from llvmlite import ir
from numba.core import cgutils, registry

from ....kernels.simd import Vec, builder, call, constant, minimum, where
from ....kernels.tracing import Memory, Variable

GROUP = 8  # paths in one vector
_DONE = 2**31 - 1


@dataclass
class Lanes:
    """Some of the paths from lane `group` on, whose values all lie in one vector of a row."""

    group: Vec
    source: Vec | None = None  # where that vector starts, if not at `group`
    picks: Vec | None = None  # each path's lane in it, modulo GROUP, if not its own
    members: Vec | None = None  # which paths, if not all

    def read(self, row: Memory) -> Vec:
        values = row.load(self.group if self.source is None else self.source, GROUP)
        return values if self.picks is None else _permuted(values, self.picks)

    def write(self, row: Memory, values: Vec) -> None:
        if self.members is None:
            row.store(self.group, values)
            return
        # The fence keeps LLVM from making this a masked store, which is very slow on some CPUs.
        old = call("llvm.arithmetic.fence", row.load(self.group, GROUP).view(np.float32))
        row.store(self.group, where(self.members, values, old.view(np.int32)))


def scattered(group: Vec, origins: Vec) -> Iterator[Lanes]:
    """One run-time pass for each vector that holds an origin. Ancestors are few, so passes are."""
    waiting = Variable(origins & -GROUP)
    for _ in loop_while(lambda: waiting.value.reduce(minimum) < _DONE):
        source = waiting.value.reduce(minimum)
        members = waiting.value.equals(source)
        yield Lanes(group, source, origins, members)
        waiting.value = where(members, _DONE, waiting.value)


def _permuted(values: Vec, picks: Vec) -> Vec:
    """values[picks % GROUP]. LLVM has no portable form that reliably becomes one instruction."""
    emit, kind = builder.get(), values.ir.type
    _, _, features = registry.cpu_target.target_context.codegen().magic_tuple()
    if "+avx2" in features.split(","):
        signature = ir.FunctionType(kind, [kind, kind])
        permute = cgutils.get_or_insert_function(emit.module, signature, "llvm.x86.avx2.permd")
        return Vec(emit.call(permute, [values.ir, picks.ir]), values.dtype)
    result, picks = values.ir, picks & (GROUP - 1)
    for lane in (constant(i, np.int32).ir for i in range(GROUP)):
        picked = emit.extract_element(values.ir, emit.extract_element(picks.ir, lane))
        result = emit.insert_element(result, picked, lane)
    return Vec(result, values.dtype)


def lane_numbers(group: Vec) -> Vec:
    return constant(list(range(GROUP)), np.int32) + group.astype(np.int32)


def loop_while(condition: Callable[[], Vec]) -> Iterator[None]:
    """A run-time loop that traces `condition` at its head."""
    emit = builder.get()
    test, body, end = (emit.append_basic_block(name) for name in ("test", "body", "end"))
    emit.branch(test)
    emit.position_at_end(test)
    emit.cbranch(condition().ir, body, end)
    emit.position_at_end(body)
    yield
    emit.branch(test)
    emit.position_at_end(end)
