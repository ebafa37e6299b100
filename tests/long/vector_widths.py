"""Checks that the kernels give the same bits with AVX-512, with AVX2 and with neither.

Usage: python tests/long/vector_widths.py. It takes a minute or two, for compiling.
"""

import hashlib
import os
import subprocess
import sys

import numpy as np

from polarharq.blocks.coding import (
    Crc,
    Decoding,
    LteTurboCode,
    NrLdpcCode,
    RcpCode,
    SCDecoder,
    SCLDecoder,
)
from polarharq.blocks.coding.polar.incremental import extended_code
from polarharq.blocks.kernels.noise import add_noise, random_bits
from polarharq.blocks.kernels.processor import HAS_AVX2, VECTOR_BYTES
from polarharq.blocks.kernels.samples import bpsk

TARGETS = {"this processor": {}, "generic": {"NUMBA_CPU_NAME": "generic"}}
if HAS_AVX2:
    TARGETS["AVX2"] = {"NUMBA_CPU_NAME": "haswell", "NUMBA_CPU_FEATURES": "+avx2"}


def results():
    blocks, crc = np.arange(151), Crc(16)
    for code in (LteTurboCode(104), NrLdpcCode(300)):
        llr = 2 * add_noise(bpsk(code.encode(random_bits(1, blocks, code.k))), 1.5, 1, blocks, 0, 0)
        yield from (code.decoder(Decoding(fading=each)).decode(llr) for each in (False, True))
    for code, sigma in [
        (RcpCode.construct(23, 17, 20, 0.0), 0.6),
        (RcpCode.construct(2300, 1024, 2048, -1.0), 0.95),
        (extended_code(300, [330, 450, 700]), 0.98),
    ]:
        sent = code.encode(crc.append(random_bits(1, blocks, code.k - crc.bits)))
        llr = add_noise(bpsk(sent), sigma, 1, blocks, 0, 0)
        yield llr
        for frames in (llr, np.round(llr * 4).astype(np.int8)):  # whole numbers make ties
            for precision in ("int8", "float32"):
                decode = SCDecoder(code, precision).decode
                yield from (decode(frames), decode(frames[:2]))
            for list_size in (4, 12, 50, 200):
                for precision in ("int8", "float32", "exact"):
                    yield SCLDecoder(code, list_size, crc, False, precision).decode(frames[:20])


def main():
    digests = set()
    for name, settings in TARGETS.items():
        command = [sys.executable, __file__, "--digest"]
        output = subprocess.check_output(command, env=os.environ | settings, text=True)
        width, digest = output.split()
        print(f"{name}: vectors of {width} bytes, {digest}")
        digests.add(digest)
    return len(digests) > 1


if __name__ == "__main__":
    if sys.argv[1:] == ["--digest"]:
        print(VECTOR_BYTES, hashlib.sha256(b"".join(x.tobytes() for x in results())).hexdigest())
    else:
        sys.exit(main())
