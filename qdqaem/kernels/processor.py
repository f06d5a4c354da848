"""What the kernels need to know of the processor that they are compiled for."""

import numba
from llvmlite import binding


def _has_512_bit_registers() -> bool:
    # Read as Numba reads it, so that a cached kernel always has the width that is chosen here.
    features = numba.config.CPU_FEATURES  # type: ignore[attr-defined]
    if features is None:
        try:
            features = binding.get_host_cpu_features().flatten()
        except RuntimeError:  # LLVM cannot tell on some platforms.
            return False
    return "+avx512f" in features.split(",")


#: How many float64 values a kernel treats at once. Kernels keep up to 16 such sets in registers;
#: on AVX2 and NEON those hold four values each, and eight would spill and halve the speed.
WIDTH = 8 if _has_512_bit_registers() else 4
