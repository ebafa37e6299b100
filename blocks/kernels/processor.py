"""The features of the processor that numba compiles for. No result may depend on them."""

from numba.core import codegen, config

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES

HAS_AVX2 = "+avx2" in _FEATURES.split(",")
HAS_AVX512 = {"+avx512f", "+avx512bw", "+avx512dq", "+avx512vl"} <= set(_FEATURES.split(","))
HAS_BYTE_PERMUTES = HAS_AVX512 and {"+avx512vbmi", "+avx512vbmi2"} <= set(_FEATURES.split(","))
# LLVM splits a vector of 32 bytes in two where registers are narrower.
VECTOR_BYTES = 64 if HAS_AVX512 else 32
