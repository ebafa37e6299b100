"""Nothing checks a kernel's indices, so check here that each keeps to the memory it asked for."""

import numpy as np
import pytest

from polarharq.blocks.coding import SCDecoder
from polarharq.blocks.coding.polar import encoder
from polarharq.blocks.coding.polar.sc import decoder as sc
from polarharq.blocks.kernels import noise
from support.random_frames import random_code, transmit

GUARD = 4096


@pytest.mark.parametrize("m", [1, 5, 32, 33, 63, 64, 65, 250, 1024])
def test_kernels_stay_inside_their_workspace_and_ignore_what_it_held(m, monkeypatch):
    rng = np.random.default_rng(m)
    code = random_code(rng, m)
    guards = []

    def guarded_workspace(size):
        memory = rng.integers(0, 256, size + 2 * GUARD, np.uint8)
        guards.extend((guard, guard.copy()) for guard in (memory[:GUARD], memory[-GUARD:]))
        return memory[GUARD:-GUARD]

    def results():
        for frames in 1, 33, 45:
            bits, llr = transmit(code, 0.0, frames)
            yield from (bits, llr, code.encoder.mother(bits))
            for precision in "int8", "float32", "exact":
                yield SCDecoder(code, precision).decode(llr)

    expected = list(results())
    for module in encoder, noise, sc:
        monkeypatch.setattr(module, "workspace", guarded_workspace)
    assert all(map(np.array_equal, results(), expected))
    assert guards
    assert all(np.array_equal(*pair) for pair in guards)
